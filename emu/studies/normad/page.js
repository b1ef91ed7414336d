"use strict";

const byId = (id) => document.getElementById(id);
const pad = byId("pad");
const pen = pad.getContext("2d", { willReadFrequently: true });
const PEN_WIDTH = 22;
const [SPIKE, WINNER, FAINT] = ["#339af0", "#e8590c", "#7b8794"];

const strokes = new Map(); // The last point of each pointer that is down.
let showsFile = false;
let changed = false;
let asking = false;
let latest = null;

function greyLevels() {
  const { data } = pen.getImageData(0, 0, pad.width, pad.height);
  const grey = new Uint8Array(data.length / 4);
  return grey.map((_, i) => (data[4 * i] + data[4 * i + 1] + data[4 * i + 2]) / 3);
}

// One request at a time, and always a last one for the drawing as it ends up.
async function ask() {
  changed = true;
  if (asking) return;
  asking = true;
  document.querySelector("main").ariaBusy = "true";
  while (changed) {
    changed = false;
    try {
      const reply = await fetch("look", { method: "POST", body: greyLevels() });
      if (!reply.ok) throw new Error(await reply.text());
      latest = await reply.json();
      byId("problem").textContent = "";
      show(latest);
    } catch (error) {
      byId("answer").textContent = byId("verdict").textContent = "";
      byId("problem").textContent = `No answer (${error.message}). Is the command still running?`;
      latest = null;
    }
  }
  asking = false;
  document.querySelector("main").ariaBusy = "false";
}

function wipe(colour = "white") {
  showsFile = false;
  pen.fillStyle = colour;
  pen.fillRect(0, 0, pad.width, pad.height);
}

function drawTo(event) {
  const box = pad.getBoundingClientRect();
  const x = ((event.clientX - box.left) * pad.width) / box.width;
  const y = ((event.clientY - box.top) * pad.height) / box.height;
  Object.assign(pen, { lineWidth: PEN_WIDTH, lineCap: "round", strokeStyle: "black" });
  pen.beginPath();
  // A line of no length would leave no dot.
  pen.moveTo(...(strokes.get(event.pointerId) ?? [x + 0.01, y]));
  pen.lineTo(x, y);
  pen.stroke();
  strokes.set(event.pointerId, [x, y]);
}

async function openImage(file) {
  let picture;
  try {
    picture = await createImageBitmap(file);
  } catch {
    byId("problem").textContent = `${file.name} is not an image that this browser reads.`;
    return;
  }
  // The margins take the shade of the picture's border, so that they do not look like ink.
  const side = pad.width;
  wipe();
  pen.imageSmoothingQuality = "high";
  pen.drawImage(picture, 0, 0, side, side);
  const border = greyLevels().filter((_, i) => i < side || i >= side * (side - 1) || (i + 1) % side < 2);
  const paper = border.sort()[border.length >> 1];
  wipe(`rgb(${paper} ${paper} ${paper})`);
  const scale = side / Math.max(picture.width, picture.height);
  const [width, height] = [picture.width * scale, picture.height * scale];
  pen.drawImage(picture, (side - width) / 2, (side - height) / 2, width, height);
  showsFile = true;
  ask();
}

function showImage(rows) {
  const paper = byId("image").getContext("2d");
  rows.forEach((row, y) => row.forEach((level, x) => {
    paper.fillStyle = `rgb(${level} ${level} ${level})`;
    paper.fillRect(x, y, 1, 1);
  }));
}

function showMaps(indices, [height, width, filters]) {
  const canvas = Object.assign(byId("maps"), { width: filters * (width + 1) - 1, height });
  const paper = canvas.getContext("2d");
  for (let filter = 0; filter < filters; filter++) paper.fillRect(filter * (width + 1), 0, width, height);
  const counts = new Map();
  for (const index of indices) counts.set(index, (counts.get(index) ?? 0) + 1);
  const most = Math.max(...counts.values());
  for (const [index, count] of counts) {
    const place = Math.floor(index / filters);
    paper.fillStyle = `hsl(207 90% ${15 + (80 * count) / most}%)`;
    paper.fillRect((index % filters) * (width + 1) + (place % width), Math.floor(place / width), 1, 1);
  }
}

// Time runs across and neurons down. Named rows get their name and count beside them.
function showRaster(layer, seen, rows, { rowOf = (index) => index, names = [] } = {}) {
  const canvas = byId(layer);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const paper = canvas.getContext("2d");
  paper.scale(devicePixelRatio, devicePixelRatio);
  const [left, span, depth] = [20, width - 50, height - 16];
  const rowHeight = depth / rows;
  paper.fillStyle = "#8882";
  paper.fillRect(left, 0, span, depth);
  Object.assign(paper, { font: "12px system-ui", textBaseline: "middle", fillStyle: FAINT });
  paper.fillText("0", left, depth + 9);
  const end = `${seen.presentation_ms} ms`;
  paper.fillText(end, left + span - paper.measureText(end).width, depth + 9);
  const colourOf = (row) => (names.length && row === seen.winner ? WINNER : SPIKE);
  names.forEach((name, row) => {
    paper.fillStyle = row === seen.winner ? WINNER : FAINT;
    paper.fillText(name, 4, (row + 0.5) * rowHeight, left - 6);
    paper.fillText(seen.counts[row], left + span + 6, (row + 0.5) * rowHeight);
  });
  const { ms, index } = seen.spikes[layer];
  ms.forEach((time, k) => {
    const row = rowOf(index[k]);
    paper.fillStyle = colourOf(row);
    const x = left + (span * time) / seen.presentation_ms;
    paper.fillRect(x, row * rowHeight, 2, Math.max(1, rowHeight - 2));
  });
}

function verdictOf({ spikes, counts, winner }) {
  const [most, next = 0] = [...counts].sort((a, b) => b - a);
  if (!spikes.pixels.ms.length) return "The pad is empty.";
  if (winner !== null) return `It wins by ${most} to ${next} in spikes.`;
  return most ? "The leading outputs tie." : "No output fires.";
}

function show(seen) {
  const { spikes, classes, winner } = seen;
  const undecided = spikes.pixels.ms.length ? "?" : "";
  byId("answer").textContent = winner === null ? undecided : classes[winner];
  byId("verdict").textContent = verdictOf(seen);
  showImage(seen.image);
  showMaps(spikes.hidden.index, seen.hidden_shape);
  const [height, width, filters] = seen.hidden_shape;
  const byFilter = (index) => (index % filters) * height * width + Math.floor(index / filters);
  showRaster("out", seen, classes.length, { names: classes });
  showRaster("hidden", seen, filters * height * width, { rowOf: byFilter });
  showRaster("pixels", seen, seen.image.flat().length);
  const total = (layer) => spikes[layer].ms.length.toLocaleString("en");
  byId("hidden-total").textContent = `${total("hidden")}, by filter and in time`;
  byId("pixels-total").textContent = `${total("pixels")}, by pixel`;
}

pad.addEventListener("pointerdown", (event) => {
  if (event.button !== 0) return;
  if (showsFile) wipe();
  pad.setPointerCapture(event.pointerId);
  drawTo(event);
  ask();
});
pad.addEventListener("pointermove", (event) => {
  if (!strokes.has(event.pointerId)) return;
  for (const each of [...(event.getCoalescedEvents?.() ?? []), event]) drawTo(each);
  ask();
});
for (const ending of ["pointerup", "pointercancel"]) {
  pad.addEventListener(ending, (event) => strokes.delete(event.pointerId));
}
byId("clear").addEventListener("click", () => {
  wipe();
  ask();
});
byId("open").addEventListener("click", () => byId("file").click());
byId("file").addEventListener("change", ({ target }) => {
  if (target.files.length) openImage(target.files[0]);
  target.value = ""; // The same file may be chosen again.
});
addEventListener("resize", () => latest && show(latest));

wipe();
ask();
