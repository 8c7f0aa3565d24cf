// The menus and the plots follow `state`. Users' names enter the page only as text nodes.

const NO_MOUSE = matchMedia("(pointer: coarse)").matches;

function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

// Give a box one child for each key. The children that it already has stay, and keep their focus.
function children(box, keys, make, discard = () => {}) {
  for (const child of [...box.children].filter((each) => !keys.includes(each.dataset.key))) {
    discard(child);
    child.remove();
  }
  return keys.map((key, place) => {
    const child = [...box.children].find((each) => each.dataset.key === key) ?? make();
    child.dataset.key = key;
    if (box.children[place] !== child) box.insertBefore(child, box.children[place] ?? null);
    return child;
  });
}

function showMenus(menus) {
  const make = () => {
    const label = element("label");
    label.append(element("span"), element("select"));
    return label;
  };
  children(byId("controls"), menus.map((menu) => menu.key), make).forEach((label, place) => {
    const { title, options, chosen, choose } = menus[place];
    const [span, select] = label.children;
    span.textContent = title;
    select.replaceChildren(...options.map((text) => new Option(text)));
    select.selectedIndex = chosen;
    select.disabled = options.length === 1;
    select.onchange = () => {
      choose(select.selectedIndex);
      show();
    };
  });
}

function showPlots(box, plots) {
  const make = () => {
    const figure = element("figure");
    figure.append(element("div", "plot"), element("figcaption"));
    return figure;
  };
  const figures = children(box, Object.keys(plots), make, (figure) => Plotly.purge(figure.firstChild));
  figures.forEach((figure) => figure.classList.toggle("empty", !plots[figure.dataset.key].traces));
  return figures.map(async (figure) => {
    const { traces, layout, caption, sentence, choose, key = [], link } = plots[figure.dataset.key];
    const [div, text] = figure.children;
    text.textContent = caption ?? sentence;
    if (link) text.append(" ", link);
    if (key.length > 1) {
      const details = element("details");
      details.append(element("summary", "", "What the lines are"));
      details.append(...key.map((line) => element("div", "", `${line.label}: ${line.meaning}`)));
      text.append(details);
    }
    if (!traces) return Plotly.purge(div);
    const usual = {
      width: div.clientWidth,
      height: div.clientHeight,
      font: { family: "system-ui, sans-serif", size: 12, color: "#1a1a1a" },
      margin: { l: 50, r: 10, t: 10, b: 40 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", tracegroupgap: 0 },
      dragmode: NO_MOUSE ? false : "zoom", // A finger scrolls the page.
    };
    await Plotly.react(div, traces, { ...usual, ...layout }, { displayModeBar: false, showTips: false });
    div.removeAllListeners("plotly_click");
    div.on("plotly_click", ({ points }) => {
      if (!choose) return;
      CHOOSE[choose](points[0].customdata);
      show();
    });
  });
}

const CHOOSE = {
  location: (place) => (state.location = place),
  time: (place) => (state.time = place),
  satellite: (name) => state.labels.set("satellite", name),
  model(place) {
    state.model = place;
    if (!isTried(state.fault, place)) state.fault = faults.find((fault) => isTried(fault, place)) ?? state.fault;
  },
  fault(name) {
    state.fault = name;
    if (!isTried(name, state.model)) state.model = nearestModel((_, place) => isTried(name, place));
  },
};

// Among the models that pass a test, find the one that shares most with the chosen one.
function nearestModel(test) {
  const now = index.models[state.model];
  const shared = ({ name, point }) => (name === now.name) + point.filter((value, i) => value === now.point[i]).length;
  const passing = range(index.models.length).filter((place) => test(index.models[place], place));
  return passing.reduce((best, place) => (shared(index.models[place]) > shared(index.models[best]) ? place : best));
}

function modelMenus() {
  const menu = (key, title, of) => {
    const options = distinct(index.models.map(of));
    const choose = (place) => CHOOSE.model(nearestModel((model) => of(model) === options[place]));
    return { key, title, options, chosen: options.indexOf(of(index.models[state.model])), choose };
  };
  const axes = index.axes.map((name, place) => menu(`axis ${name}`, name, (model) => model.point[place]));
  return [menu("model", "Model", (model) => model.name), ...axes];
}

// Make a menu for each further dimension of these panels. It offers only satellites with a value.
function dimensionMenus(panels) {
  const menus = new Map();
  for (const panel of panels) {
    const dims = panel.dims.filter(({ name }) => name !== panel.along && !menus.has(name));
    for (const dim of dims.sort((a, b) => (a.name === "satellite") - (b.name === "satellite"))) {
      const has = (_, place) => hasValue(pointOf(panel, panel.lines[0], { places: new Map([[panel.along, 0], [dim.name, place]]) }));
      const options = dim.name === "satellite" ? dim.labels.filter(has) : dim.labels;
      if (!options.length) continue;
      if (!options.includes(state.labels.get(dim.name))) state.labels.set(dim.name, options[0]);
      const chosen = options.indexOf(state.labels.get(dim.name));
      const choose = (place) => state.labels.set(dim.name, options[place]);
      menus.set(dim.name, { key: `dim ${dim.name}`, title: dim.title, options, chosen, choose });
    }
  }
  return [...menus.values()];
}

const nameOf = (line) => `${line.name} ${line.meaning}`;
const hasCurves = (location, time) => curveSites.has(String([location, time]));

function curvesLeftOut() {
  const distance = ([location, time]) => Math.abs(location - state.location) * index.times.length + Math.abs(time - state.time);
  const [location, time] = index.curveSites.reduce((best, site) => (distance(site) < distance(best) ? site : best));
  const link = element("button", "", `Go to ${index.locations[location]}, ${index.times[time]}`);
  link.onclick = () => {
    Object.assign(state, { location, time });
    show();
  };
  return { sentence: "The curves of this place and time were left out, to keep the page small.", link };
}

function showReadings(panel) {
  const when = index.timeless ? "" : `, ${index.times[state.time]} GPS time`;
  byId("site").textContent = index.locations[state.location] + when;
  byId("reason").textContent = reasonAt(state.location);
  byId("readings").replaceChildren(
    ...(panel?.lines ?? []).map((line) => {
      const row = element("tr");
      row.append(element("td", "", line.meaning), element("td", "number", reading(panel, pointOf(panel, line))));
      return row;
    }),
  );
  byId("panel-note").textContent = panel?.note ?? "";
}

async function show() {
  byId("explorer").ariaBusy = "true";
  const inView = panelsInView();
  const curves = inView.filter((panel) => panel.along);
  const lines = inView.filter((panel) => !panel.along).flatMap((panel) => panel.lines.map((line) => ({ panel, line })));
  const resolved = lines.find((each) => each.panel === lines[0].panel && each.line.name.startsWith("ar"));
  const mapped = lines.find((each) => nameOf(each.line) === state.shown) ?? resolved ?? lines[0];
  const { panel, line } = mapped ?? {};
  const isThinned = curves.length && curveSites.size < index.locations.length * index.times.length;
  const times = index.times.map((text, time) => text + (isThinned && hasCurves(state.location, time) ? " •" : ""));
  const further = dimensionMenus(panel ? [panel, ...curves] : curves);
  showMenus([
    ...modelMenus(),
    faults.length && { key: "fault", title: "Fault", options: faults, chosen: faults.indexOf(state.fault), choose: (place) => CHOOSE.fault(faults[place]) },
    panel && { key: "shown", title: "Show", options: lines.map((each) => each.line.meaning), chosen: lines.indexOf(mapped), choose: (place) => (state.shown = nameOf(lines[place].line)) },
    { key: "location", title: index.timeless ? "Sky" : "Place", options: index.locations, chosen: state.location, choose: CHOOSE.location },
    !index.timeless && { key: "time", title: isThinned ? "GPS time (• has curves)" : "GPS time", options: times, chosen: state.time, choose: CHOOSE.time },
    ...further,
  ].filter(Boolean));
  showReadings(panel);

  const wide = {};
  if (panel && index.map) wide.map = mapPlot(panel, line);
  if (panel && index.times.length > 1) wide.times = timePlot(panel);
  const here = { sky: skyPlot(further.some((menu) => menu.key === "dim satellite") ? [state.labels.get("satellite")] : faultedHere()) };
  if (hasCurves(state.location, state.time)) curves.forEach((each, place) => (here[`curves ${place}`] = curvePlot(each)));
  else if (curves.length) here["curves 0"] = curvesLeftOut();
  if (panel?.models.length > 1) here.models = modelPlot(panel);
  await Promise.all([...showPlots(byId("everywhere"), wide), ...showPlots(byId("here"), here)]);
  byId("explorer").ariaBusy = "false";
}

async function start() {
  numbers = new Uint8Array(await (await unpacked("numbers")).arrayBuffer());
  document.head.append(element("script", "", await (await unpacked("library")).text()));
  byId("explorer").hidden = false;
  await show();
  byId("waiting").remove();
  let width = innerWidth;
  addEventListener("resize", () => {
    if (width !== innerWidth) show();
    width = innerWidth;
  });
}

start();
