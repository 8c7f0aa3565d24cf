// Each function gives a plot's `traces` and `layout` with its `caption`, or only a `sentence`.

const LEAST_RISK = 1e-12;
const MOST_MODELS = 40;
const GRID = "#e6e6e6";
const SYSTEM_COLOURS = { G: "#000000", E: "#E69F00", C: "#56B4E9", J: "#CC79A7" };

const hasValue = (point) => !Number.isNaN(point.value);
const hover = (texts) => ({ hovertext: texts, hoverinfo: "text" });
const shortened = (text, most) => (text.length > most ? `…${text.slice(1 - most)}` : text);

// Return where a value is drawn, or null if it has no place on the scale.
function height(panel, value) {
  if (!Number.isFinite(value)) return null;
  if (panel.scale === "risk") return Math.max(value, LEAST_RISK);
  return panel.scale === "probability" ? 100 * value : value;
}

function valueTitle(panel) {
  const units = panel.scale === "probability" ? "%" : panel.units;
  return literal((panel.title.length > 30 ? "Value" : panel.title) + (units ? ` (${units})` : ""));
}

function axis(title, more = {}) {
  return { title: { text: title, standoff: 6 }, gridcolor: GRID, zeroline: false, automargin: true, ...more };
}

function valueAxis(panel) {
  const risk = { type: "log", range: [Math.log10(LEAST_RISK) - 0.3, 0.3], dtick: 3, exponentformat: "power" };
  const chance = panel.along ? { range: [-2, 102] } : { maxallowed: 100.5 };
  return axis(valueTitle(panel), { risk, probability: chance, number: { rangemode: "tozero" } }[panel.scale]);
}

// Plot a panel's lines against `x`. `pointsOf` gives a line's point for each.
function lineTraces(panel, x, pointsOf, joined) {
  return panel.lines.flatMap((line, row) => {
    const points = pointsOf(line);
    const isBound = (point) => panel.scale === "risk" && point.value === 0 && (point.upper > 0 || point.error > 0);
    const texts = points.map((point) => literal(`${line.label}: ${reading(panel, point)}`));
    const shared = { x, legendgroup: String(row), showlegend: false, ...hover(texts) };
    const marked = (symbol, y, more) => ({
      ...shared, y, mode: "markers", marker: { color: line.colour, symbol, size: 8 }, ...more,
    });
    const traces = [{
      ...shared,
      y: points.map((point) => (isBound(point) ? null : height(panel, point.value))),
      name: literal(line.label),
      showlegend: panel.lines.length > 1,
      mode: joined ? "lines+markers" : "markers",
      line: { color: line.colour, dash: line.dash, width: 2 },
      marker: { size: joined ? (x.length > 40 ? 3 : 5) : 8, symbol: joined ? 0 : row % 5 },
    }];
    if (points.some((point) => point.error > 0)) {
      const reach = (point, sign) => Math.abs(height(panel, point.value + 2 * sign * point.error) - height(panel, point.value));
      const bars = (sign) => points.map((point) => (Number.isFinite(point.error) ? reach(point, sign) : 0));
      traces[0].error_y = { array: bars(1), arrayminus: bars(-1), color: line.colour, thickness: 1, width: 0 };
    }
    if (points.some(isBound)) {
      const bound = (point) => height(panel, point.upper > 0 ? point.upper : 2 * point.error);
      traces.push(marked("triangle-down-open", points.map((point) => (isBound(point) ? bound(point) : null))));
    }
    if (points.some((point) => point.value === Infinity)) {
      const y = points.map((point) => (point.value === Infinity ? 0.98 - 0.035 * row : null));
      traces.push(marked("triangle-up", y, { yaxis: "y2" }));
    }
    return traces;
  });
}

function linePlot(panel, traces, xaxis, caption) {
  const has = (symbol) => traces.some((trace) => trace.marker.symbol === symbol);
  const remarks = [
    caption,
    traces.some((trace) => trace.error_y) && "Bars are two standard errors (s.e.).",
    has("triangle-up") && `▲ is ${panel.infinity}.`,
    has("triangle-down-open") && "▽ is an upper bound, where the estimate is 0.",
    panel.scale === "risk" && `Risks under ${LEAST_RISK} are drawn there. Peaks may lie between the dots. Point at one for its bound.`,
  ];
  const yaxis2 = { overlaying: "y", range: [0, 1], visible: false, fixedrange: true };
  const layout = { xaxis, yaxis: valueAxis(panel), yaxis2, hovermode: "x unified" };
  return { traces, layout, caption: remarks.filter(Boolean).join(" ") };
}

// Return the sentence that stands for a plot of these points, if they have nothing to show.
function instead(panel, what, points) {
  const known = points.filter(hasValue);
  if (!known.length) return { sentence: `${what}: there is no value.` };
  return known.every((point) => point.value === Infinity) && { sentence: `${what}: every value is ${panel.infinity}.` };
}

const marker = (x) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: "#888", width: 1 } });

function mapPlot(panel, line) {
  const [east, north] = [index.map.east, index.map.north].map((array) => [...valuesOf(array)]);
  const points = east.map((_, location) => pointOf(panel, line, { location }));
  const size = Math.max(4, Math.min(16, innerWidth / 36, 250 / Math.sqrt(east.length)));
  const dots = (test, look) => {
    const places = range(east.length).filter((place) => test(points[place].value));
    const text = (place) => `${literal(index.locations[place])}<br>${literal(reading(panel, points[place]))}`;
    return {
      x: places.map((place) => east[place]), y: places.map((place) => north[place]), customdata: places,
      mode: "markers", cliponaxis: false, marker: { size, ...look(places) }, ...hover(places.map(text)),
    };
  };
  const coloured = (places) => ({
    color: places.map((place) => height(panel, points[place].value)),
    colorscale: "Viridis",
    showscale: places.length > 0,
    colorbar: { thickness: 10, outlinewidth: 0, title: { text: panel.scale === "probability" ? "%" : literal(panel.units) } },
  });
  const extent = Math.max(...[east, north].map((values) => Math.max(...values) - Math.min(...values)));
  const margin = extent > 0 && extent < 25 ? 0.15 * extent : 25; // A route or a network fills the map.
  const span = (values, end) => [Math.max(Math.min(...values) - margin, -end), Math.min(Math.max(...values) + margin, end)];
  const degrees = { ticksuffix: "°", showgrid: false, constrain: "domain", showline: true, mirror: true, linecolor: "#bbb" };
  const traces = [
    { x: valuesOf(index.map.coastEast), y: valuesOf(index.map.coastNorth), mode: "lines", line: { color: "#999", width: 0.7 }, hoverinfo: "skip" },
    dots(Number.isFinite, coloured),
    dots((value) => Math.abs(value) === Infinity, () => ({ color: "#aaa", symbol: "x" })),
    dots(Number.isNaN, () => ({ color: "#777", symbol: "circle-open", size: size / 2 + 1 })),
    { x: [east[state.location]], y: [north[state.location]], mode: "markers", cliponaxis: false, hoverinfo: "skip", marker: { size: size + 8, color: "#000", symbol: "circle-open", line: { width: 2 } } },
  ];
  const layout = {
    xaxis: axis("Longitude", { ...degrees, range: span(east, 180) }),
    yaxis: axis("Latitude", { ...degrees, range: span(north, 90), scaleanchor: "x" }),
    showlegend: false,
    hovermode: "closest",
    uirevision: "map",
  };
  const key = (traces[2].x.length ? ` × is ${panel.infinity}.` : "") + (traces[3].x.length ? " A small ring has no value." : "");
  const caption = `${line.meaning}, at ${index.times[state.time]}. Click a place.${key}`;
  return instead(panel, `${line.meaning}, at any place at this time`, points) || { traces, layout, caption, choose: "location" };
}

function timePlot(panel) {
  const times = range(index.times.length);
  const pointsOf = (line) => times.map((time) => pointOf(panel, line, { time }));
  const traces = lineTraces(panel, index.times, pointsOf, true).map((trace) => ({ ...trace, customdata: times }));
  const what = `${panel.title} over time at ${index.locations[state.location]}`;
  const xaxis = axis("GPS time", { type: "date", hoverformat: "%Y-%m-%d %H:%M:%S" });
  const plot = linePlot(panel, traces, xaxis, `${what}. Click a time.`);
  plot.layout.shapes = [marker(index.times[state.time])];
  return instead(panel, what, panel.lines.flatMap(pointsOf)) || { ...plot, choose: "time" };
}

// Plot the models side by side. If there are many, show those near the chosen one.
function modelPlot(panel) {
  const middle = panel.models.indexOf(state.model) - MOST_MODELS / 2;
  const first = Math.max(0, Math.min(middle, panel.models.length - MOST_MODELS));
  const models = panel.models.slice(first, first + MOST_MODELS);
  const pointsOf = (line) => models.map((model) => pointOf(panel, line, { model }));
  const x = range(models.length);
  const traces = lineTraces(panel, x, pointsOf, false).map((trace) => ({ ...trace, customdata: models }));
  const ticktext = models.map((model) => literal(shortened(index.models[model].label, 28)));
  const xaxis = axis("", { tickvals: x, ticktext, range: [-0.5, x.length - 0.5], tickfont: { size: 10 }, ticklabeloverflow: "allow" });
  const what = `${panel.title} in each model, at this place and time`;
  const cut = models.length < panel.models.length ? ` These are ${models.length} of ${panel.models.length}.` : "";
  const plot = linePlot(panel, traces, xaxis, `${what}.${cut} Click a model.`);
  plot.layout.shapes = [marker(models.indexOf(state.model))];
  return instead(panel, what, panel.lines.flatMap(pointsOf)) || { ...plot, choose: "model" };
}

function curvePlot(panel) {
  const dim = panel.dims.find((each) => each.name === panel.along);
  const point = (line, place) => pointOf(panel, line, { places: new Map([[dim.name, place]]) });
  let places = range(dim.labels.length);
  if (dim.numbers) places.sort((a, b) => dim.numbers[a] - dim.numbers[b]);
  else places = places.filter((place) => panel.lines.some((line) => hasValue(point(line, place))));
  const x = places.map((place) => (dim.numbers ? dim.numbers[place] : literal(dim.labels[place])));
  const pointsOf = (line) => places.map((place) => point(line, place));
  const traces = lineTraces(panel, x, pointsOf, Boolean(dim.numbers));
  const xaxis = axis(literal(dim.title), { type: dim.numbers ? "linear" : "category" });
  const what = panel.title + (panel.group === "results" ? "" : ` (${panel.group})`);
  const plot = linePlot(panel, traces, xaxis, `${what}, at this place and time.`);
  return instead(panel, `${what}, at this place and time`, panel.lines.flatMap(pointsOf)) || { ...plot, key: panel.lines };
}

function skyPlot(faulted) {
  const sky = skyInView();
  if (!sky.length) return { sentence: "The store has no sky here, or none with a satellite of this model above its mask." };
  const angles = (each) => `${literal(each.name)}: azimuth ${each.azimuth.toFixed(1)}°, elevation ${each.elevation.toFixed(1)}°`;
  const traces = [{
    type: "scatterpolar", mode: "markers+text", textposition: "top center", textfont: { size: 10 },
    theta: sky.map((each) => each.azimuth), r: sky.map((each) => 90 - each.elevation),
    text: sky.map((each) => literal(each.name)), customdata: sky.map((each) => each.name), ...hover(sky.map(angles)),
    marker: {
      color: sky.map((each) => SYSTEM_COLOURS[each.name[0]] ?? "#999999"), opacity: 1,
      symbol: sky.map((each) => (faulted.includes(each.name) ? "star" : "circle")),
      size: sky.map((each) => (faulted.includes(each.name) ? 15 : 8)),
    },
  }];
  const horizon = index.sky.horizons[state.location];
  if (horizon) {
    const heights = [...valuesOf(horizon)];
    const theta = heights.map((_, place) => (360 * place) / (heights.length - 1));
    traces.unshift({
      type: "scatterpolar", mode: "none", fill: "toself", fillcolor: "rgba(0,0,0,0.12)", hoverinfo: "skip",
      theta: [...theta, ...[...theta].reverse()], r: [...heights.map((each) => 90 - each), ...theta.map(() => 90)],
    });
  }
  const polar = {
    angularaxis: { direction: "clockwise", rotation: 90, tickvals: [0, 90, 180, 270], ticktext: [..."NESW"], gridcolor: GRID },
    radialaxis: { range: [0, 90], tickvals: [30, 60], ticktext: ["60°", "30°"], showline: false, ticks: "", gridcolor: GRID, tickfont: { color: "#777", size: 10 } },
  };
  const star = sky.some((each) => faulted.includes(each.name)) ? " A star has the fault." : "";
  const caption = `The sky: ${sky.length} satellites of the model's constellations are above its mask of ${index.models[state.model].mask}°.`;
  const layout = { polar, showlegend: false, hovermode: "closest", margin: { l: 28, r: 28, t: 28, b: 28 } };
  return { traces, layout, caption: caption + star + (horizon ? " Grey is below the horizon." : ""), choose: "satellite" };
}
