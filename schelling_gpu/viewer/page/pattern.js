// A pattern on a canvas. A grid has a pixel for each cell, and a city a map that tells the home at each pixel.
"use strict";

const NOTHING = 254;  // as in frames.py
const OUTSIDE = 255;
const SAVED_PIXELS = 1200;  // along a saved picture, at least
const cityMaps = new Map();  // by the city's digest

function pixelOf(color) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(color.slice(at, at + 2), 16));
  return new Uint32Array(new Uint8Array([red, green, blue, 255]).buffer)[0];
}

class Pattern {
  constructor(canvas, legend) {
    Object.assign(this, { canvas, legend, homes: null, image: null, legendKey: "" });
  }

  // `fetchMap` is called for a city that has not been drawn yet.
  async draw(frame, fetchMap) {
    if (frame.city && !cityMaps.has(frame.city)) cityMaps.set(frame.city, await fetchMap());
    const map = frame.city && cityMaps.get(frame.city);
    const [height, width] = (map || frame).shape;
    this.homes = map ? new Int32Array(map.bytes.buffer, map.bytes.byteOffset) : null;
    this.canvas.classList.toggle("map", Boolean(map) && width > 300);
    if (this.image?.width !== width || this.image?.height !== height) {
      Object.assign(this.canvas, { width, height });
      this.image = new ImageData(width, height);
    }

    const palette = new Uint32Array(256).fill(pixelOf("#ffffff"));
    palette.set(frame.colors.map(pixelOf));
    palette[OUTSIDE] = pixelOf(frame.outside);
    const pixels = new Uint32Array(this.image.data.buffer);
    const { homes } = this;
    const codes = frame.bytes;
    if (homes) for (let at = 0; at < pixels.length; at++) pixels[at] = palette[homes[at] < 0 ? NOTHING : codes[homes[at]]];
    else for (let at = 0; at < pixels.length; at++) pixels[at] = palette[codes[at]];
    this.canvas.getContext("2d").putImageData(this.image, 0, 0);
    if (this.legend) this.drawLegend(frame);
  }

  drawLegend({ names, ends, colors }) {
    const key = JSON.stringify([names, ends]);
    if (key === this.legendKey) return;
    this.legendKey = key;
    const swatch = (background, className = "") => {
      const element = make("i", { className });
      element.style.background = background;
      return element;
    };
    if (names) this.legend.replaceChildren(...names.map((name, code) => make("span", {}, swatch(colors[code]), name)));
    else this.legend.replaceChildren(ends[0], swatch(`linear-gradient(to right, ${colors})`, "scale"), ends[1]);
  }

  // The cell or the home under the pointer, or null. The picture is as large as fits, at the top of its box.
  cellAt({ offsetX, offsetY }) {
    const { width, height, clientWidth, clientHeight } = this.canvas;
    const scale = Math.min(clientWidth / width, clientHeight / height);
    const x = Math.floor((offsetX - (clientWidth - scale * width) / 2) / scale);
    const y = Math.floor(offsetY / scale);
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
    return new Promise((resolve) => large.toBlob(resolve));
  }
}
