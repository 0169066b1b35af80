// A pattern on a canvas. A grid has a pixel for each cell, and a city a map that tells the home at each pixel.
"use strict";

const [MARKED, NOTHING, OUTSIDE, OUTLINE] = [128, 254, 255, -2];  // as in frames.py
const LEAST_CROSSED = 5;  // pixels of a cell. Where they are smaller, the dissatisfied show because the others are pale.
const PALENESS = 0.8;
const OUTLINE_COLOR = "#6e7781";
const LEAST_MAP_PIXELS = 400;
const SAVED_PIXELS = 1200;  // along a saved picture, at least
const cityMaps = new Map();  // by the city's digest: the part that was asked for last, and its map

const channelsOf = (color) => [1, 3, 5].map((at) => parseInt(color.slice(at, at + 2), 16));

function pixelOf(color, paleness = 0) {
  const channels = channelsOf(color).map((channel) => channel + paleness * (255 - channel));
  return new Uint32Array(new Uint8Array([...channels, 255]).buffer)[0];
}

function isDark(color) {
  const [red, green, blue] = channelsOf(color);
  return 0.3 * red + 0.6 * green + 0.1 * blue < 130;
}

class Pattern {
  // `crosses` is a canvas that lies on the first.
  constructor(canvas, legend, crosses) {
    Object.assign(this, { canvas, legend, crosses, homes: null, image: null, legendKey: "" });
  }

  // `fetchMap` is called for a part of a city that has not just been drawn.
  async draw(frame, fetchMap, part = "") {
    if (frame.city && cityMaps.get(frame.city)?.part !== part) cityMaps.set(frame.city, { part, ...await fetchMap() });
    const map = frame.city && cityMaps.get(frame.city);
    const [height, width] = (map || frame).shape;
    this.homes = map ? new Int32Array(map.bytes.buffer, map.bytes.byteOffset) : null;
    this.canvas.classList.toggle("map", Boolean(map) && width > 300);
    if (this.image?.width !== width || this.image?.height !== height) {
      Object.assign(this.canvas, { width, height });
      this.image = new ImageData(width, height);
    }

    const palette = new Uint32Array(256).fill(pixelOf("#ffffff"));
    const isCrossed = this.hasRoomForCrosses(frame);
    palette.set(frame.colors.map((color) => pixelOf(color, frame.marks && !isCrossed ? PALENESS : 0)));
    palette.set(frame.colors.map((color) => pixelOf(color)), MARKED);
    palette[OUTSIDE] = pixelOf(frame.outside);
    const ground = new Uint32Array([pixelOf(OUTLINE_COLOR), palette[NOTHING]]);
    const pixels = new Uint32Array(this.image.data.buffer);
    const { homes } = this;
    const codes = frame.bytes;
    if (homes) for (let at = 0; at < pixels.length; at++) pixels[at] = homes[at] < 0 ? ground[homes[at] - OUTLINE] : palette[codes[homes[at]]];
    else for (let at = 0; at < pixels.length; at++) pixels[at] = palette[codes[at]];
    this.canvas.getContext("2d").putImageData(this.image, 0, 0);
    if (this.crosses) this.drawCrosses(isCrossed ? codes : [], frame.colors);
    if (this.legend) this.drawLegend(frame, isCrossed);
  }

  hasRoomForCrosses({ city, shape: [height, width] }) {
    const { clientWidth, clientHeight } = this.canvas;
    return Boolean(this.crosses) && !city && Math.min(clientWidth / width, clientHeight / height) >= LEAST_CROSSED;
  }

  // Of the picture on the screen, which is as large as fits, at the top of its box.
  scale() {
    const { width, height, clientWidth, clientHeight } = this.canvas;
    return Math.min(clientWidth / width, clientHeight / height);
  }

  // Along a map's longer side. A browser loses thin outlines if it shrinks a picture to less than half.
  mostPixels() {
    return Math.max(LEAST_MAP_PIXELS, Math.round(2 * devicePixelRatio * Math.min(this.canvas.clientWidth, this.canvas.clientHeight)));
  }

  drawCrosses(codes, colors) {
    const side = codes.length ? Math.ceil(this.scale() * devicePixelRatio) : 0;
    const { width, height } = this.canvas;
    Object.assign(this.crosses, { width: side * width || 1, height: side * height || 1 });  // which clears it
    const paths = { white: new Path2D(), black: new Path2D() };
    const pathOn = colors.map((color) => (isDark(color) ? paths.white : paths.black));
    for (let cell = 0; cell < codes.length; cell++) {
      if (codes[cell] < MARKED || codes[cell] >= NOTHING) continue;
      const [x, y, arm] = [(cell % width + 0.5) * side, (Math.floor(cell / width) + 0.5) * side, 0.28 * side];
      const path = pathOn[codes[cell] - MARKED];
      for (const slope of [arm, -arm]) {
        path.moveTo(x - arm, y - slope);
        path.lineTo(x + arm, y + slope);
      }
    }
    const context = this.crosses.getContext("2d");
    for (const [strokeStyle, path] of Object.entries(paths)) {
      Object.assign(context, { strokeStyle, lineWidth: 0.14 * side, lineCap: "round" }).stroke(path);
    }
  }

  drawLegend({ names, ends, colors, marks }, isCrossed) {
    const key = JSON.stringify([names, ends, colors, marks, isCrossed]);
    if (key === this.legendKey) return;
    this.legendKey = key;
    const swatch = (background, className = "") => {
      const element = make("i", { className });
      element.style.background = background;
      return element;
    };
    if (names) this.legend.replaceChildren(...names.map((name, code) => make("span", {}, swatch(colors[code]), name)));
    else this.legend.replaceChildren(ends[0], swatch(`linear-gradient(to right, ${colors})`, "scale"), ends[1]);
    if (marks) this.legend.append(make("span", {}, isCrossed ? "✕ dissatisfied" : "The satisfied are pale."));
  }

  // Where the pointer is, as shares of the picture's width and height.
  sharesAt({ offsetX, offsetY }) {
    const { width, height, clientWidth } = this.canvas;
    const scale = this.scale();
    return [(offsetX - (clientWidth - scale * width) / 2) / scale / width, offsetY / scale / height];
  }

  // The cell or the home under the pointer, or null.
  cellAt(event) {
    const { width, height } = this.canvas;
    const [x, y] = this.sharesAt(event).map((share, axis) => Math.floor(share * [width, height][axis]));
    if (x < 0 || x >= width || y < 0 || y >= height) return null;
    const cell = this.homes ? this.homes[y * width + x] : y * width + x;
    return cell < 0 ? null : cell;
  }

  asPicture() {
    const scale = Math.ceil(SAVED_PIXELS / Math.max(this.canvas.width, this.canvas.height));
    const large = make("canvas", { width: scale * this.canvas.width, height: scale * this.canvas.height });
    const context = large.getContext("2d");
    context.imageSmoothingEnabled = false;
    context.drawImage(this.canvas, 0, 0, large.width, large.height);
    context.imageSmoothingEnabled = true;
    context.drawImage(this.crosses, 0, 0, large.width, large.height);
    return new Promise((resolve) => large.toBlob(resolve));
  }
}
