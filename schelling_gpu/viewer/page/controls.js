// The live model's options, as the server describes them: see controls.py.
"use strict";

// Gives a function that sends a value, and shows what the server has to say about it.
function sender(name, message, whenDone, whenRefused) {
  const tell = (text, isWarning = false) => {
    message.textContent = text;
    message.classList.toggle("warning", isWarning);
  };
  return latestOnly(async (value) => {
    const { warning } = await post("set", { name, value });
    for (const other of document.querySelectorAll("#live .message")) other.textContent = "";
    tell(warning, true);
    whenDone();
  }, (problem) => {
    tell(problem);
    whenRefused();
  });
}

const isRunning = () => byId("run").textContent === "Pause";

// A control is made anew when this changes.
const kindOf = ({ part, stops }) => `${part} ${Boolean(stops)}`;

class Control {
  constructor({ name, label, help, words, stops, part }, whenDone) {
    this.kind = kindOf({ part, stops });
    const id = `option-${name}`;
    this.message = make("p", { className: "message", role: "alert", id: `${id}-message` });
    this.field = words ? make("select", { id }) : make("input", { id, type: "text", spellcheck: false });
    this.field.setAttribute("aria-describedby", this.message.id);
    // A menu shows what holds. Text stays, so that it can be mended.
    const send = sender(name, this.message, whenDone, () => words && (this.field.value = this.value));
    this.field.addEventListener("change", () => send(this.field.value));
    if (stops) {
      this.slider = make("input", { type: "range", min: 0, ariaLabel: `${label} slider` });
      this.slider.addEventListener("input", () => {
        this.field.value = this.stops[this.slider.value];
        this.isUnsent = isRunning();
        if (!this.isUnsent) send(this.field.value);
      });
      // While the model runs, a drag makes one change, at its end.
      this.slider.addEventListener("change", () => this.isUnsent && send(this.field.value));
    }
    const parts = [make("label", { htmlFor: id }, label), this.slider, this.field, this.message];
    this.element = make("div", { className: "control", title: help }, ...parts.filter(Boolean));
  }

  show({ value, words, stops, stop, is_idle: isIdle }) {
    this.value = value;
    this.element.hidden = isIdle;
    // What the user is typing or dragging stays as it is.
    const isInUse = this.element.contains(document.activeElement);
    if (words) fillSelect(this.field, [...new Set([...words, value])].map((word) => [word, word]), value);
    else if (!isInUse) this.field.value = value;
    if (!stops) return;
    const hasOtherStops = String(stops) !== String(this.stops);
    this.stops = stops;
    this.slider.max = stops.length - 1;
    if (hasOtherStops || document.activeElement !== this.slider) this.slider.value = stop;
    this.slider.setAttribute("aria-valuetext", value);
  }
}

class Controls {
  constructor(whenDone) {
    this.whenDone = whenDone;
    this.byName = new Map();
    for (const name of ["way", "model"]) {
      const send = sender(name, byId(`${name}-message`), whenDone, () => (byId(name).value = this.inUse[name]));
      byId(name).addEventListener("change", () => send(byId(name).value));
    }
  }

  show({ controls, ways, way, models, model }) {
    this.inUse = { way, model };
    byId("model-control").hidden = !models.length;
    fillSelect(byId("model"), [...new Set([...models, model])].map((name) => [name, name]), model);
    fillSelect(byId("way"), [...new Set([...ways, way])].map((name) => [name, name]), way);
    for (const [name, control] of this.byName) {
      if (controls.some((described) => described.name === name && control.kind === kindOf(described))) continue;
      control.element.remove();
      this.byName.delete(name);
    }
    const placed = { lesson: 0, rule: 0, homes: 0, start: 0 };
    for (const described of controls) {
      if (!this.byName.has(described.name)) {
        const control = new Control(described, this.whenDone);
        const part = byId(`${described.part}-controls`);
        part.insertBefore(control.element, part.children[placed[described.part]] ?? null);
        this.byName.set(described.name, control);
      }
      placed[described.part]++;
      this.byName.get(described.name).show(described);
    }
  }
}
