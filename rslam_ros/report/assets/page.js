"use strict";
// Draws what report/page_data.py prepared. Lengths are metres, angles radians and times seconds.

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const data = JSON.parse(byId("data").textContent);
const frames = data.frames;
const last = frames.number.length - 1;
const slider = byId("slider");
const picture = new Image();
const camera = { zoom: 1, x: 0, y: 0 };
const DEGREES = 180 / Math.PI;

const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);
const [errorUnit, errorFactor] = largest(frames.error ?? []) < 0.1 ? ["mm", 1000] : ["m", 1];
// Key, name, unit, factor, decimals, and the colour of its chart if it has one.
const quantities = [
  ["time", "Time", "s", 1, 2],
  ["x", "x", "m", 1, 3],
  ["y", "y", "m", 1, 3],
  ["heading", "Heading", "°", DEGREES, 2],
  ["error", "Position error", errorUnit, errorFactor, 2, "red"],
  ["headingError", "Heading error", "°", DEGREES, 2, "purple"],
  ["quality", "Match quality", "", 1, 2, "green"],
  ["seconds", "CPU time", "ms", 1000, 1, "blue"],
].filter(([key]) => frames[key]);

function append(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

function cleared(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.lineJoin = pen.lineCap = "round";
  return [pen, width, height];
}

// A null among the points lifts the pen.
function stroke(pen, points, name, width) {
  pen.beginPath();
  points.forEach((point, at) => {
    if (point && !points[at - 1]) pen.moveTo(...point);
    if (point) pen.lineTo(...point);
  });
  pen.strokeStyle = colour(name);
  pen.lineWidth = width;
  pen.stroke();
}

function label(pen, text, x, y, align) {
  pen.fillStyle = colour("muted");
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

// The least of 1, 2 and 5 times a power of ten that reaches `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((each) => each * power).find((step) => step >= least);
}

const tidy = (value) => String(Number(value.toPrecision(6)));

function drawRobot(pen, [x, y], heading) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(-heading);
  const arrow = new Path2D("M11 0L-7 7L-3 0L-7 -7Z");
  pen.fillStyle = colour("blue");
  pen.strokeStyle = "#fff";
  pen.lineWidth = 3;
  pen.stroke(arrow);
  pen.fill(arrow);
  pen.restore();
}

// The latest radar view up to this frame: the place of its own frame, and int16 triples of x, y and level.
function viewAt(index) {
  const view = data.views.filter(([place]) => place <= index).pop();
  if (!view) return [index, []];
  return [view[0], new Int16Array(Uint8Array.from(atob(view[1]), (each) => each.charCodeAt(0)).buffer)];
}

function drawCells(pen, cells, toPixel, size) {
  for (let at = cells.length - 3; at >= 0; at -= 3) {
    const [x, y] = toPixel(cells[at] * data.viewUnit, cells[at + 1] * data.viewUnit);
    const level = cells[at + 2] / 255;
    pen.fillStyle = `hsl(${25 - 110 * level}, ${95 - 25 * level}%, ${74 - 50 * level}%)`;
    pen.fillRect(x - size / 2, y - size / 2, size, size);
  }
}

function mapProjection() {
  const [left, right, bottom, top] = data.bounds;
  const { clientWidth: width, clientHeight: height } = byId("map");
  const scale = camera.zoom * Math.min(width / (right - left), height / (top - bottom));
  return [(x, y) => [width / 2 + (x - camera.x) * scale, height / 2 - (y - camera.y) * scale], scale];
}

function drawMap(index) {
  const [pen, width, height] = cleared(byId("map"));
  const [toPixel, scale] = mapProjection();
  const [left, right, bottom, top] = data.map.extent;
  pen.imageSmoothingEnabled = (right - left) * scale * devicePixelRatio < picture.width;
  pen.drawImage(picture, ...toPixel(left, top), (right - left) * scale, (top - bottom) * scale);

  const breaks = new Set(data.breaks);
  const path = (xs, ys, end) =>
    xs.slice(0, end + 1).flatMap((x, at) => {
      const point = x === null ? null : toPixel(x, ys[at]);
      return breaks.has(at) ? [null, point] : [point];
    });
  pen.globalAlpha = 0.75;
  if (frames.trueX) stroke(pen, path(frames.trueX, frames.trueY, last), "orange", 5);
  stroke(pen, data.closures.flatMap(([a, b, c, d]) => [toPixel(a, b), toPixel(c, d), null]), "purple", 1);
  const unsure = (at) => Boolean(frames.unsure?.[at]);
  const sure = frames.x.map((x, at) => (unsure(at) ? null : x));
  const around = frames.x.map((x, at) => (unsure(at - 1) || unsure(at) || unsure(at + 1) ? x : null));
  stroke(pen, path(sure, frames.y, last), "blue", 1);
  pen.globalAlpha = 1;
  stroke(pen, path(sure, frames.y, index), "blue", 2.5);
  pen.setLineDash([2, 5]);
  stroke(pen, path(around, frames.y, last), "red", 2);
  pen.setLineDash([]);

  const [place, cells] = viewAt(index);
  if (frames.x[place] != null) {
    const [cos, sin] = [Math.cos(frames.heading[place]), Math.sin(frames.heading[place])];
    const inMap = (x, y) => toPixel(frames.x[place] + cos * x - sin * y, frames.y[place] + sin * x + cos * y);
    pen.globalAlpha = 0.5;
    drawCells(pen, cells, inMap, 2);
    pen.globalAlpha = 1;
  }
  if (frames.x[index] != null) drawRobot(pen, toPixel(frames.x[index], frames.y[index]), frames.heading[index]);

  const bar = roundStep(Math.min(60, width / 8) / scale);
  stroke(pen, [[14, height - 12], [14 + bar * scale, height - 12]], "ink", 2);
  label(pen, bar < 1 ? `${tidy(bar * 1000)} mm` : `${tidy(bar)} m`, 14, height - 18, "left");
  byId("map").classList.toggle("zoomed", camera.zoom > 1);
}

function drawRadar(index) {
  const [pen, width, height] = cleared(byId("radar"));
  const [back, ahead, right, left] = data.viewBounds;
  const scale = 0.9 * Math.min(width / (left - right), height / (ahead - back));
  const toPixel = (x, y) => [
    width / 2 - (y - (left + right) / 2) * scale,
    height / 2 - (x - (ahead + back) / 2) * scale,
  ];
  const [x, y] = toPixel(0, 0);
  const step = roundStep(36 / scale);
  pen.strokeStyle = colour("rule");
  for (let ring = step; ring * scale < width + height; ring += step) {
    pen.beginPath();
    pen.arc(x, y, ring * scale, 0, 2 * Math.PI);
    pen.stroke();
    if (y - ring * scale > 0) label(pen, `${tidy(ring)} m`, x, y - ring * scale + 13, "center");
  }
  const [place, cells] = viewAt(index);
  drawCells(pen, cells, toPixel, 3);
  drawRobot(pen, [x, y], Math.PI / 2);
  byId("radar-note").textContent = `Frame ${frames.number[place]} after masking; darker is stronger.`;
}

function nearestFrame(distance) {
  const distances = frames.number.map((_, at) => distance(at));
  return distances.indexOf(Math.min(...distances));
}

// Adds a chart to the page, and returns what draws it.
function addChart([key, name, unit, factor, , line]) {
  const section = append(byId("charts"), "section");
  append(section, "h2", unit ? `${name} (${unit})` : name);
  const canvas = append(section, "canvas");
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `${name} over time`);
  const most = key === "quality" ? 1 : largest(frames[key]) * factor || 1;
  const step = roundStep(most / 4);
  const [rules, duration] = [Math.ceil(most / step), frames.time[last] || 1];
  const toX = (time) => 44 + (time / duration) * (canvas.clientWidth - 62);
  const toY = (value) => 8 + (1 - value / (rules * step)) * (canvas.clientHeight - 30);
  canvas.onclick = (event) => show(nearestFrame((at) => Math.abs(toX(frames.time[at]) - event.offsetX)));
  canvas.onpointermove = (event) => event.buttons && canvas.onclick(event);

  return (index) => {
    const [pen, width, height] = cleared(canvas);
    for (let rule = 0; rule <= rules; rule++) {
      stroke(pen, [[toX(0), toY(rule * step)], [toX(duration), toY(rule * step)]], "rule", 1);
      label(pen, tidy(rule * step), toX(0) - 6, toY(rule * step) + 4, "right");
    }
    const tick = roundStep((duration * 70) / Math.max(width, 70));
    for (let time = 0; time <= duration; time += tick) label(pen, `${tidy(time)} s`, toX(time), height - 4, "center");
    const points = frames[key].map((value, at) => (value === null ? null : [toX(frames.time[at]), toY(value * factor)]));
    stroke(pen, points, line, last < 300 ? 1.8 : 1);
    stroke(pen, [[toX(frames.time[index]), 4], [toX(frames.time[index]), toY(0)]], "ink", 1);
    stroke(pen, [points[index]], line, 8);
  };
}

const charts = last < 0 ? [] : quantities.filter((quantity) => quantity[5]).map(addChart);

function show(index = slider.valueAsNumber) {
  slider.value = index;
  const number = String(frames.number[index] ?? 0).padStart(String(data.count).length, "\u2007");
  byId("frame").value = `${number} / ${data.count}`;
  byId("readout").replaceChildren();
  for (const [key, name, unit, factor, decimals] of quantities) {
    const [entry, value] = [append(byId("readout"), "div"), frames[key][index]];
    append(entry, "dt", name);
    append(entry, "dd", value == null ? "none" : `${(value * factor).toFixed(decimals)} ${unit}`.replace(" °", "°"));
  }
  // A hidden frame or a window in mid-resize has no room to draw in.
  if (!byId("map").clientWidth || !byId("map").clientHeight) return;
  drawMap(index);
  if (data.views.length) drawRadar(index);
  charts.forEach((draw) => draw(index));
}

function fit() {
  const [left, right, bottom, top] = data.bounds;
  Object.assign(camera, { zoom: 1, x: (left + right) / 2, y: (bottom + top) / 2 });
  show();
}

// The robot keeps its place on the screen.
function zoom(factor) {
  const index = slider.valueAsNumber;
  if (camera.zoom * factor <= 1) return fit();
  if (camera.zoom * factor > 1e5) return;
  camera.zoom *= factor;
  for (const axis of ["x", "y"]) camera[axis] += ((frames[axis][index] ?? camera[axis]) - camera[axis]) * (1 - 1 / factor);
  show();
}

let player = null;
function setPlaying(playing) {
  clearInterval(player);
  player = null;
  byId("play").textContent = playing ? "Pause" : "Play";
  if (!playing) return;
  if (slider.valueAsNumber >= last) show(0);
  player = setInterval(() => {
    show(Math.min(slider.valueAsNumber + Math.ceil(last / 300), Math.max(last, 0)));
    if (slider.valueAsNumber >= last) setPlaying(false);
  }, last < 100 ? 200 : 70);
}

let grip = null;
byId("map").onpointerdown = (event) => {
  grip = { x: event.clientX, y: event.clientY, camera: { ...camera }, moved: false };
  event.target.setPointerCapture(event.pointerId);
};
byId("map").onpointermove = (event) => {
  if (!grip) return;
  const [right, down, scale] = [event.clientX - grip.x, event.clientY - grip.y, mapProjection()[1]];
  grip.moved ||= Math.hypot(right, down) > 4;
  if (!grip.moved) return;
  Object.assign(camera, { x: grip.camera.x - right / scale, y: grip.camera.y + down / scale });
  show();
};
byId("map").onpointerup = (event) => {
  const [toPixel] = mapProjection();
  const distance = (at) => {
    const [x, y] = toPixel(frames.x[at], frames.y[at]);
    return frames.x[at] === null ? Infinity : Math.hypot(x - event.offsetX, y - event.offsetY);
  };
  if (grip && !grip.moved && last >= 0) show(nearestFrame(distance));
  grip = null;
};
byId("map").onpointercancel = () => (grip = null);
byId("zoom-in").onclick = () => zoom(2);
byId("zoom-out").onclick = () => zoom(0.5);
byId("fit").onclick = fit;
byId("play").onclick = () => setPlaying(player === null);
slider.max = Math.max(last, 0);
slider.oninput = () => show();

byId("truth-key").hidden = !frames.trueX;
byId("closure-key").hidden = !data.closures.length;
byId("unsure-key").hidden = !frames.unsure;
byId("radar-part").hidden = !data.views.length;
byId("thinned").hidden = last + 1 === data.count;
byId("thinned").textContent =
  `The slider and the charts hold ${last + 1} of the ${data.count} frames, with the worst of each stretch among them.`;
picture.onload = () => {
  fit();
  addEventListener("resize", () => show());
};
picture.src = `data:image/png;base64,${data.map.png}`;
