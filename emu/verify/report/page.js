"use strict";
// Draws a diff's page. Names reach it only through fillText and textContent, so they stay text.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const LEFT = 130, RIGHT = 10, AXIS = 20;
const OPENING_TICKS = 80, OPENING_NEURONS = 32, LEAST_TICKS = 4;
const HIGHLIGHT = "#f5b70038", RULE = "#8885";
const MARKS = ["in both", "only in A", "only in B", "with other values"];

let running = data.ticks[0];
const ticks = data.steps.map((step) => (running += step));
const marks = Array.from(data.marks, Number);
const differences = marks.flatMap((mark, spike) => (mark ? [spike] : []));
const view = { ticks: [...data.ticks], band: [...data.band], focus: data.first };
const charts = data.charts.map(() => byId("charts").appendChild(document.createElement("canvas")));

// The first place in 0..length at which `isPast` holds.
function search(length, isPast) {
  let low = 0;
  while (low < length) {
    const middle = (low + length) >> 1;
    if (isPast(middle)) length = middle;
    else low = middle + 1;
  }
  return low;
}

function neuronName(address) {
  const place = search(data.groups.length, (at) => data.groups[at][1] > address) - 1;
  return place < 0 ? "" : `${data.groups[place][0]}[${address - data.groups[place][1]}]`;
}

function fitted(start, size, [low, high]) {
  size = Math.min(size, high - low);
  start = Math.max(low, Math.min(start, high - size));
  return [start, start + size];
}

const extent = (axis) => view[axis][1] - view[axis][0];

function centre(axis, middle, size = extent(axis)) {
  view[axis] = fitted(middle + 0.5 - size / 2, size, data[axis]);
}

function zoom(axis, factor, share = 0.5) {
  const size = Math.max(extent(axis) * factor, axis === "ticks" ? LEAST_TICKS : 1);
  view[axis] = fitted(view[axis][0] + share * (extent(axis) - size), size, data[axis]);
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
  return [1, 2, 5, 10].map((each) => each * power).find((step) => step >= least);
}

function surface(canvas, [from, to]) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  const inner = width - LEFT - RIGHT, scale = inner / (to - from);
  const x = (tick) => LEFT + (tick - from) * scale;
  const box = (colour, ...place) => { pen.fillStyle = colour; pen.fillRect(...place); };
  const label = (text, left, top, align, colour = getComputedStyle(document.body).color) => {
    Object.assign(pen, { fillStyle: colour, textAlign: align });
    pen.fillText(text, left, top, align === "right" ? LEFT - 10 : inner);
    return pen.measureText(text).width;
  };
  const clip = (top, bottom) => {
    pen.beginPath();
    pen.rect(LEFT, top, inner, bottom - top);
    pen.strokeStyle = RULE;
    pen.stroke();
    pen.clip();
    if (view.focus) box(HIGHLIGHT, x(view.focus.tick), top, Math.max(scale, 2), bottom - top);
  };
  return { pen, height, inner, scale, x, box, label, clip };
}

function drawOverview() {
  const { height, inner, scale, x, box, label, clip } = surface(byId("overview"), data.ticks);
  label("differences", LEFT - 6, height / 2 - 2, "right", data.colours[0]);
  clip(0, height - 4);
  box("#8883", x(view.ticks[0]), 0, Math.max(extent("ticks") * scale, 2), height);
  const half = (height - 4) / 2, width = Math.min(Math.max(scale * 0.7, 1.5), inner / 100);
  for (const spike of differences) {
    const mark = marks[spike];
    box(data.colours[mark], x(ticks[spike] + 0.5) - width / 2, mark === 2 ? half : 0, width, mark === 3 ? 2 * half : half);
  }
}

function drawRaster() {
  const { height, scale, inner, x, box, label, clip } = surface(byId("raster"), view.ticks);
  const bottom = height - AXIS, row = bottom / extent("band");
  const y = (address) => (address - view.band[0]) * row;
  const tickStep = roundStep(90 / scale), neuronStep = roundStep(13 / row);
  for (let tick = Math.ceil(view.ticks[0] / tickStep) * tickStep; tick + 0.5 < view.ticks[1]; tick += tickStep) {
    box(RULE, x(tick + 0.5), bottom, 1, 4);
    label(tick, x(tick + 0.5), bottom + 12, "center");
  }
  label("tick", LEFT - 24, bottom + 12, "right", data.colours[0]);
  for (let at = Math.floor(view.band[0] / neuronStep) * neuronStep; at < view.band[1]; at += neuronStep) {
    if (y(at + 0.5) > 4 && y(at + 0.5) < bottom) label(neuronName(at), LEFT - 6, y(at + 0.5), "right");
  }
  clip(0, bottom);
  for (const [start, stop] of data.unseen) box("#8883", LEFT, y(start), inner, (stop - start) * row);
  if (view.focus && view.focus.address !== null) box(HIGHLIGHT, LEFT, y(view.focus.address), inner, Math.max(row, 2));
  let ruled = -Infinity;
  for (const [, start] of data.groups) {
    if (y(start) - ruled > 12) box(RULE, LEFT, (ruled = y(start)), inner, 1);
  }
  const first = search(ticks.length, (spike) => ticks[spike] + 1 > view.ticks[0]);
  const stop = search(ticks.length, (spike) => ticks[spike] >= view.ticks[1]);
  // Differences go on top, and stay visible at any zoom.
  for (const differs of [false, true]) {
    const width = Math.max(Math.min(scale * 0.6, differs ? 9 : 5), differs ? 2.5 : 1);
    const tall = Math.max(Math.min(row * 0.8, 24), differs ? 3 : 1);
    const colours = data.colours.map((colour) => (differs || scale * row > 1 ? colour : colour + "50"));
    for (let spike = first; spike < stop; spike++) {
      const top = y(data.addresses[spike] + 0.5) - tall / 2;
      if (marks[spike] > 0 === differs && top > -tall && top < bottom) {
        box(colours[marks[spike]], x(ticks[spike] + 0.5) - width / 2, top, width, tall);
      }
    }
  }
}

function drawChart(canvas, { title, lines }) {
  const { pen, height, scale, x, label, clip } = surface(canvas, view.ticks);
  const inView = ([tick]) => tick + 1 >= view.ticks[0] && tick <= view.ticks[1];
  const values = lines.flatMap((line) => line.points.filter(inView).map((point) => point[1]));
  const low = Math.min(...values), high = Math.max(...values), top = 26, bottom = height - 2;
  const y = (value) => bottom - 8 - ((value - low) / (high - low || 1)) * (bottom - top - 16);
  let left = LEFT + label(title, LEFT, 15, "left") + 18;
  for (const line of lines) {
    left += label(`${line.dashed ? "- -" : "\u2014"} ${line.label}`, left, 15, "left", line.colour) + 14;
  }
  for (const value of new Set(values.length ? [low, high] : [])) label(value, LEFT - 6, y(value), "right");
  clip(top, bottom);
  lines.forEach((line, place) => {
    // The first line is wider, so that it shows where the second lies on it.
    const width = place === 0 && !line.dashed ? 3.5 : 1.5;
    const points = line.points.filter(inView).map(([tick, value]) => [x(tick + 0.5), y(value)]);
    Object.assign(pen, { strokeStyle: line.colour, fillStyle: line.colour, lineWidth: width, lineJoin: "round" });
    pen.setLineDash(line.dashed ? [5, 4] : []);
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
    for (const point of scale > 6 && !line.dashed ? points : []) {
      pen.beginPath();
      pen.arc(...point, width / 2 + 1.5, 0, 2 * Math.PI);
      pen.fill();
    }
  });
}

function draw() {
  drawOverview();
  drawRaster();
  charts.forEach((canvas, place) => drawChart(canvas, data.charts[place]));
  const ends = ([from, to]) => [Math.floor(from), Math.ceil(to) - 1];
  byId("view").textContent = `Ticks ${ends(view.ticks).join("..")}, ${ends(view.band).map(neuronName).join(" to ")}.`;
}

function focusOn(focus, tickCount, neuronCount) {
  view.focus = focus;
  centre("ticks", focus ? focus.tick : data.ticks[0], tickCount);
  centre("band", focus?.address ?? data.band[0], neuronCount);
}

function stepToDifference(direction) {
  const from = view.focus ? view.focus.tick : data.ticks[0] - 1;
  const later = search(differences.length, (at) => ticks[differences[at]] > from - (direction < 0));
  const spike = differences[direction > 0 ? later : later - 1];
  if (spike !== undefined) focusOn({ tick: ticks[spike], address: data.addresses[spike] });
}

const actions = {
  first: () => focusOn(data.first, OPENING_TICKS, OPENING_NEURONS),
  previous: () => stepToDifference(-1),
  next: () => stepToDifference(1),
  in: () => ["ticks", "band"].forEach((axis) => zoom(axis, 0.5)),
  out: () => ["ticks", "band"].forEach((axis) => zoom(axis, 2)),
  all: () => Object.assign(view, { ticks: [...data.ticks], band: [...data.band] }),
};
for (const [id, action] of Object.entries(actions)) byId(id).onclick = () => { action(); draw(); };
byId("first").disabled = !data.first;
byId("previous").disabled = byId("next").disabled = !differences.length;

function shares(event) {
  const { clientWidth, clientHeight } = event.target;
  return [(event.offsetX - LEFT) / (clientWidth - LEFT - RIGHT), event.offsetY / (clientHeight - AXIS)];
}

function describe(event, chart) {
  const [across, down] = shares(event);
  const tick = Math.floor(view.ticks[0] + across * extent("ticks"));
  if (across < 0) return "";
  if (chart) {
    const found = chart.lines.flatMap(({ label, points }) =>
      points.filter((point) => point[0] === tick).map((point) => `${label} ${point[1]}`));
    return `Tick ${tick}, ${chart.title}: ${found.join(", ")}`;
  }
  const address = Math.floor(view.band[0] + Math.min(down, 0.999) * extent("band"));
  if (data.unseen.some(([start, stop]) => start <= address && address < stop)) return `${neuronName(address)}: not compared`;
  let spike = search(ticks.length, (at) => ticks[at] >= tick);
  while (ticks[spike] === tick && data.addresses[spike] !== address) spike++;
  return `Tick ${tick}, ${neuronName(address)}: ${ticks[spike] === tick ? "a spike " + MARKS[marks[spike]] : "no spike"}`;
}

[byId("raster"), ...charts].forEach((canvas, place) => {
  const chart = data.charts[place - 1];
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const factor = Math.exp(Math.max(-0.4, Math.min((event.deltaY || event.deltaX) / 300, 0.4)));
    const [across, down] = shares(event);
    if (event.shiftKey) zoom("band", factor, down);
    else zoom("ticks", factor, across);
    draw();
  }, { passive: false });
  canvas.onpointermove = (event) => {
    byId("pointed").textContent = describe(event, chart);
    if (!event.buttons) return;
    const move = (axis, share) => { view[axis] = fitted(view[axis][0] - share * extent(axis), extent(axis), data[axis]); };
    move("ticks", event.movementX / (canvas.clientWidth - LEFT - RIGHT));
    if (!chart) move("band", event.movementY / (canvas.clientHeight - AXIS));
    draw();
  };
});
byId("overview").onpointerdown = byId("overview").onpointermove = (event) => {
  if (!event.buttons) return;
  centre("ticks", data.ticks[0] + shares(event)[0] * (data.ticks[1] - data.ticks[0]));
  draw();
};
addEventListener("resize", draw);
actions[data.first ? "first" : "all"]();
draw();
