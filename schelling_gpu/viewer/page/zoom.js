// The part of a city that its maps show. The server draws that part anew, so it stays sharp.
"use strict";

const DEEPEST_ZOOM = 64;  // as in frames.py
const WHEEL_MILLISECONDS = 200;  // between two steps, since a touchpad sends a stream of events

class Zoom {
  constructor(patterns, whenChanged) {
    Object.assign(this, { patterns, whenChanged, zoom: 1, left: 0, top: 0, wheeledAt: 0 });
    byId("zoom-in").onclick = () => this.scale(2, [0.5, 0.5]);
    byId("zoom-out").onclick = () => this.scale(0.5, [0.5, 0.5]);
    for (const pattern of patterns) this.listenOn(pattern);
  }

  listenOn(pattern) {
    pattern.canvas.addEventListener("wheel", (event) => {
      if (!pattern.homes) return;
      event.preventDefault();
      if (event.timeStamp < this.wheeledAt + WHEEL_MILLISECONDS) return;
      this.wheeledAt = event.timeStamp;
      this.scale(event.deltaY < 0 ? 2 : 0.5, pattern.sharesAt(event));
    });
    let held = null;  // where the pointer was
    pattern.canvas.addEventListener("pointerdown", (event) => (held = pattern.sharesAt(event)));
    pattern.canvas.addEventListener("pointermove", (event) => {
      if (!held || !event.buttons || this.zoom === 1) return;
      const [x, y] = pattern.sharesAt(event);
      this.show(this.zoom, this.left - (x - held[0]) / this.zoom, this.top - (y - held[1]) / this.zoom);
      held = [x, y];
    });
  }

  // The place at these shares of the canvas stays where it is.
  scale(factor, [x, y]) {
    const zoom = Math.min(Math.max(1, this.zoom * factor), DEEPEST_ZOOM);
    const lost = 1 / this.zoom - 1 / zoom;
    this.show(zoom, this.left + x * lost, this.top + y * lost);
  }

  show(zoom, left, top) {
    const within = (share) => Math.min(Math.max(0, share), 1 - 1 / zoom);
    Object.assign(this, { zoom, left: within(left), top: within(top) });
    for (const { canvas } of this.patterns) canvas.classList.toggle("zoomed", zoom > 1);
    this.whenChanged();
  }

  get query() {
    return { zoom: this.zoom, left: this.left.toFixed(6), top: this.top.toFixed(6) };
  }
}
