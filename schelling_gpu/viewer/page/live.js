// The live model. The next frame is asked for only when the last is drawn, so a slow tab gets fewer.
"use strict";

const SPEEDS = [1, 3, 10, 30, 100, 1000, 10000, "all"];  // steps a second
const CURVE_MILLISECONDS = 400;  // between two redrawings while it runs
const PAUSED_MILLISECONDS = 1000;  // between two looks at a paused model, which another tab may change
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

class LiveView {
  constructor() {
    this.pattern = new Pattern(byId("city"), byId("legend"), byId("crosses"));
    this.observed = { pattern: new Pattern(byId("observed")), key: "" };
    this.zoom = new Zoom([this.pattern, this.observed.pattern], () => this.wake());
    this.controls = new Controls(() => this.wake());
    this.frame = null;
    this.frames = 0;  // drawn so far
    this.described = { key: "", at: 0, revision: null };
    this.cell = null;  // that the user points at
    this.wake = () => {};
    this.describe = latestOnly(() => this.showDetails());
    this.describeAgent = latestOnly(async () => {
      if (this.cell !== null) setText(byId("agent"), (await get("agent", { cell: this.cell })).text);
    }, () => (this.cell = null));
    this.listen();
    this.follow();
  }

  listen() {
    const act = (name, fields) => post(name, fields).then(() => this.wake(), (error) => say(wordsFor(error)));
    byId("run").onclick = () => {
      const name = byId("run").textContent.toLowerCase();
      setText(byId("run"), name === "run" ? "Pause" : "Run");
      act(name);
    };
    byId("step").onclick = () => act("step");
    for (const name of ["reset", "new-start"]) byId(name).onclick = () => act(name);
    byId("speed").oninput = latestOnly(() => act("speed", { value: SPEEDS[byId("speed").value] }));
    byId("layer").onchange = byId("marks").onchange = () => this.wake();
    byId("log-time").onchange = document.querySelector(".repeat").ontoggle = () => this.refresh();

    const point = (cell) => {
      this.cell = cell ?? this.cell;
      this.describeAgent();
    };
    byId("city").onpointermove = (event) => point(this.pattern.cellAt(event));
    byId("city").onkeydown = (event) => {
      if (!ARROWS[event.key] || !this.frame) return;
      event.preventDefault();
      const [[down, right], [height, width]] = [ARROWS[event.key], this.frame.shape];
      const moved = this.cell === null ? 0 : this.cell + right + down * (height > 1 ? width : 1);
      point((moved + height * width) % (height * width));
    };

    const save = (name, file) => async () => {
      const answer = await get(name).catch((error) => say(wordsFor(error)));
      if (answer) download(file, new Blob([answer.bytes]));
    };
    byId("save-picture").onclick = async () => download(`step-${this.frame.step}.png`, await this.pattern.asPicture());
    byId("save-grid").onclick = save("grid", "grid.csv");
    byId("save-spec").onclick = save("spec", "sweep.toml");
    byId("save-onward").onclick = save("onward", "onward.toml");
    addEventListener("resize", () => this.refresh());
  }

  // After the server has got a new model, or the page a new size.
  refresh() {
    this.described = { key: "", at: 0, revision: null };
    this.wake();
  }

  async follow() {
    for (;;) {
      const woken = new Promise((resolve) => (this.wake = resolve));
      let isMoving = false;
      try {
        if (!byId("live").hidden) isMoving = await this.showFrame();
      } catch (error) {
        say(wordsFor(error));
        if (!(error instanceof Problem)) return;
      }
      // A hidden tab gets no animation frames, so it asks seldom.
      const nextPicture = isMoving ? new Promise(requestAnimationFrame) : woken;
      await Promise.race([nextPicture, sleep(PAUSED_MILLISECONDS)]);
    }
  }

  // Returns whether another frame is worth asking for at once.
  async showFrame() {
    const frame = await get("frame", { layer: byId("layer").value, marks: byId("marks").checked });
    const isMoving = frame.running || frame.goal > 0;
    const speed = frame.speed ?? "all";
    if (document.activeElement !== byId("speed")) byId("speed").value = SPEEDS.indexOf(speed);
    setText(byId("speed-text"), speed === "all" ? "fastest" : `${counted(speed)}/s`);
    setText(byId("run"), isMoving ? "Pause" : "Run");
    if (frame.fault) say(frame.fault);
    else if (frame.compiling && !frame.shape) say("Compiling the engine for this rule. The first time takes some 15 seconds.");
    else if (frame.goal) say(`Going to step ${counted(frame.goal)}.`);
    else say(frame.shape ? "" : "Working.");
    if (!frame.shape) return true;

    if (!this.frame && !this.pattern.hasRoomForCrosses(frame)) {
      byId("marks").checked = false;
      this.frame = frame;
      return true;
    }
    this.frame = frame;
    await this.showPatterns(frame);
    this.frames++;
    fillSelect(byId("layer"), Object.entries(frame.layers), byId("layer").value in frame.layers ? undefined : frame.layer);
    setText(byId("time"), `Step ${counted(frame.step)}`);
    const key = `${frame.step} ${frame.revision}`;
    const isDue = !isMoving || frame.revision !== this.described.revision || performance.now() > this.described.at + CURVE_MILLISECONDS;
    if (key !== this.described.key && isDue) {
      Object.assign(this.described, { key, at: performance.now() });
      this.describe();
      this.describeAgent();
    }
    return isMoving;
  }

  async showPatterns(frame) {
    byId("zoom").hidden = !frame.city;
    byId("observed-figure").hidden = byId("simulated-caption").hidden = !frame.has_observed;
    byId("live").classList.toggle("with-observed", frame.has_observed);
    const query = { ...this.zoom.query, pixels: this.pattern.mostPixels() };
    const [fetchMap, part] = [() => get("map", query), JSON.stringify(query)];
    await this.pattern.draw(frame, fetchMap, part);
    const key = `${frame.has_observed} ${frame.city} ${part}`;
    if (frame.has_observed && key !== this.observed.key) await this.observed.pattern.draw(await get("observed"), fetchMap, part);
    this.observed.key = key;
  }

  async showDetails() {
    const details = await get("details");
    if (details.revision !== this.described.revision) this.controls.show(details);
    this.described.revision = details.revision;
    setText(byId("explanation"), details.explanation);
    setText(byId("command"), details.command);
    setText(byId("python"), details.python);
    byId("save-onward").hidden = !details.changes.length;
    const { moves, dissatisfied } = details.counts;
    const stalled = details.stalled ? " Nobody can move any more, so the run has stopped." : "";
    setText(byId("counts"), `${counted(moves)} moves so far, and ${counted(dissatisfied)} dissatisfied.${stalled}`);
    await drawCurves(details, () => this.refresh());
  }
}
