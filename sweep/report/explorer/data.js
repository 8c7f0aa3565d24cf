// This file unpacks the values that contents.py packed, and keeps what the reader has chosen.

const byId = (id) => document.getElementById(id);
const range = (count) => [...Array(count).keys()];
const distinct = (values) => [...new Set(values)];

const index = JSON.parse(byId("index").textContent);
const faults = distinct(index.panels.map((panel) => panel.fault).filter((name) => name !== null));
const curveSites = new Map(index.curveSites.map((site, place) => [String(site), place]));
const state = {
  model: index.start.model,
  location: index.start.location,
  time: index.start.time,
  fault: faults.find((fault) => isTried(fault, index.start.model)) ?? faults[0] ?? null,
  shown: null, // The map shows this line.
  labels: new Map([["alpha", index.start.alpha]]), // Each further dimension has a chosen label.
};
let numbers;

async function unpacked(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

function valuesOf(array) {
  if (!array.values) {
    const count = array.shape.reduce((a, b) => a * b, 1);
    const bytes = new Uint8Array(count * array.width).map(
      (_, i) => numbers[array.start + (i % array.width) * count + Math.floor(i / array.width)],
    );
    array.values = new (array.width === 4 ? Float32Array : Float64Array)(bytes.buffer);
  }
  return array.values;
}

function at(array, places) {
  return valuesOf(array)[places.reduce((flat, place, axis) => flat * array.shape[axis] + place, 0)];
}

function isTried(fault, model) {
  return index.panels.some((panel) => panel.fault === fault && panel.models.includes(model));
}

function panelsInView() {
  return index.panels.filter(
    (panel) => [null, state.fault].includes(panel.fault) && panel.models.includes(state.model),
  );
}

// Return a line's value at the reader's choice. `moved` overrides the model, site or dimensions.
function pointOf(panel, line, moved = {}) {
  const { model, location, time, places } = { ...state, ...moved };
  const site = panel.along ? curveSites.get(String([location, time])) : location * index.times.length + time;
  const own = panel.dims.map(
    (dim) => places?.get(dim.name) ?? dim.labels.indexOf(state.labels.get(dim.name)),
  );
  const where = [panel.models.indexOf(model), site, ...own];
  const read = (array) => (array && where.every((place) => place >= 0) ? at(array, where) : NaN);
  return { value: read(line.value), error: read(line.error), upper: read(line.upper) };
}

// Return the satellites of the model's constellations that are above its mask.
function skyInView() {
  const model = index.models[state.model];
  return index.sky.satellites
    .map((name, place) => {
      const where = [state.location, state.time, place];
      return { name, azimuth: at(index.sky.azimuth, where), elevation: at(index.sky.elevation, where) };
    })
    .filter((each) => model.systems.includes(each.name[0]) && each.elevation >= model.mask);
}

function faultedHere() {
  const own = index.faulted.find((each) => each.fault === state.fault && each.models.includes(state.model));
  if (!own) return [];
  return own.names[at(own.places, [own.models.indexOf(state.model), state.location, state.time])].split(" ");
}

const reasonAt = (location) => index.reasons[at(index.reason, [state.model, location, state.time])];
