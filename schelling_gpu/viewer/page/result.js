// A result: all its points on the left, and the replicas of the chosen one on the right.
"use strict";

const FOLLOW_MILLISECONDS = 1500;
const THUMBNAILS = 12;

class ResultView {
  constructor(goLive) {
    this.pattern = new Pattern(byId("snapshot-canvas"), byId("snapshot-legend"));
    this.revision = null;
    this.row = 0;  // of the chosen point, among the outline's
    this.progress = "";
    this.held = new Map();  // the chosen code of each parameter that has no axis
    const tell = (text) => setText(byId("point-message"), text);
    this.drawDiagram = latestOnly(() => this.showDiagram());
    this.drawPoint = latestOnly(() => this.showPoint(), tell);
    this.drawPatterns = latestOnly(() => this.showPatterns(), tell);

    byId("index").onchange = () => this.refresh();
    for (const id of ["across", "second", "form"]) byId(id).onchange = () => this.drawDiagram();
    byId("point").onchange = () => {
      const row = this.outline.points.indexOf(byId("point").valueAsNumber);
      if (row < 0) tell(`There is no such point. Choose one from ${this.outline.points[0]} to ${this.outline.points.at(-1)}.`);
      else this.choose(row);
    };
    byId("replica").onchange = byId("log-courses").onchange = () => this.drawPoint();
    byId("snapshot").oninput = byId("snapshot-layer").onchange = () => {
      this.markAsOld();
      this.drawPatterns();
    };
    for (const name of ["replay", "branch"]) {
      byId(name).onclick = () => post(name, this.place()).then(goLive, (error) => tell(wordsFor(error)));
    }
    addEventListener("resize", () => this.refresh());
    this.follow();
  }

  async follow() {
    for (; ; await sleep(FOLLOW_MILLISECONDS)) {
      try {
        const { revision, finished, total, running } = await get("follow");
        if (revision !== this.revision) this.takeIn(await get("outline"));
        this.revision = revision;
        const replicas = finished < total ? `${counted(finished)} of ${counted(total)}` : counted(total);
        this.progress = `${this.outline.name}: ${replicas} replicas${running ? " so far" : ""}.`;
        if (!byId("result").hidden && !this.isMeasuring) say(this.progress);
      } catch (error) {
        say(wordsFor(error));
        if (!(error instanceof Problem)) return;
      }
    }
  }

  takeIn(outline) {
    const isFirst = !this.outline || outline.parameters.length !== this.outline.parameters.length;
    this.outline = outline;
    this.row = Math.min(this.row, outline.points.length - 1);
    if (!outline.parameters.length) {
      outline.parameters = [{ name: "point", labels: outline.points.map(String), codes: outline.points.map((_, row) => row) }];
    }
    const names = [...outline.parameters].sort((a, b) => b.labels.length - a.labels.length).map(({ name }) => [name, name]);
    fillSelect(byId("index"), Object.entries(outline.indices));
    fillSelect(byId("across"), names, isFirst ? undefined : byId("across").value);
    const hasSecond = names.length > 1 && !outline.is_sample;
    fillSelect(byId("second"), [["", "nothing"], ...names], isFirst ? (hasSecond ? names[1][0] : "") : byId("second").value);
    const wasAtTheEnd = isFirst || byId("snapshot").value === byId("snapshot").max;
    byId("snapshot").max = outline.snapshot_steps.length - 1;
    if (wasAtTheEnd) byId("snapshot").value = byId("snapshot").max;
    if (isFirst && hasSecond && this.parameter(names[1][0]).labels.length < 5) byId("form").value = "curves";
    this.refresh();
  }

  parameter(name) {
    return this.outline.parameters.find((parameter) => parameter.name === name);
  }

  refresh() {
    if (!this.outline || byId("result").hidden) return;
    this.drawDiagram();
    this.drawPoint();
  }

  // Each thumbnail stays pale until it shows what has been chosen.
  markAsOld() {
    for (const button of byId("thumbnails").children) button.ariaBusy = true;
  }

  choose(row) {
    this.markAsOld();
    this.row = row;
    for (const { name, codes } of this.outline.parameters) this.held.set(name, codes[row]);
    this.refresh();
  }

  // `shown` has the codes of the parameters that a mirrored cell has otherwise.
  labelOf(row, shown = {}) {
    const applying = this.outline.parameters.filter(({ codes }) => codes[row] >= 0);
    return applying.map(({ name, labels, codes }) => `${name} = ${labels[shown[name] ?? codes[row]]}`).join(", ");
  }

  // The parameters without an axis are held at one value each, unless the points are a sample.
  heldParameters(across, second) {
    const others = this.outline.is_sample ? [] : this.outline.parameters.filter((other) => other !== across && other !== second);
    const key = JSON.stringify(others.map(({ name, labels }) => [name, labels]));
    if (byId("held").dataset.key !== key) {
      byId("held").dataset.key = key;
      byId("held").replaceChildren(...others.map(({ name, labels, codes }) => {
        const select = make("select");
        fillSelect(select, [...labels.map((label, code) => [code, label]), ...(codes.includes(-1) ? [[-1, "none"]] : [])]);
        select.onchange = () => {
          this.held.set(name, Number(select.value));
          this.drawDiagram();
        };
        return make("label", {}, `${name} `, select);
      }));
    }
    others.forEach(({ name, codes }, number) => {
      if (!this.held.has(name)) this.held.set(name, codes[this.row]);
      byId("held").children[number].lastChild.value = this.held.get(name);
    });
    return others;
  }

  async showDiagram() {
    const { outline } = this;
    const index = byId("index").value;
    const notice = setTimeout(() => say("Measuring the last snapshot of every replica."), 500);
    this.isMeasuring = true;
    const summary = await get("summary", { index }).finally(() => {
      clearTimeout(notice);
      this.isMeasuring = false;
    });
    const across = this.parameter(byId("across").value);
    const second = byId("second").value === across.name ? undefined : this.parameter(byId("second").value);
    const others = this.heldParameters(across, second);
    const isShown = (row) => across.codes[row] >= 0 && (!second || second.codes[row] >= 0)
      && others.every(({ name, codes }) => codes[row] === this.held.get(name));
    const view = {
      rows: outline.points.map((_, row) => row).filter(isShown),
      across,
      second,
      chosen: this.row,
      isSample: outline.is_sample,
      mirrors: outline.mirrors && [across.name, second?.name].sort().join() === "f1,f2",
      wordsOf: (row, shown) => plain(`${this.labelOf(row, shown)}: ${summary.mean[row] ?? "no value"}`),
    };
    byId("form").disabled = !second || outline.is_sample;
    const diagram = byId("form").disabled || byId("form").value === "curves" ? curveDiagram : phaseDiagram;
    if (byId("form").disabled) byId("form").value = "curves";
    const chart = await drawChart(byId("diagram"), ...diagram(view, summary, outline.indices[index]));
    chart.removeAllListeners("plotly_click");
    chart.on("plotly_click", ({ points: [{ customdata }] }) => Number.isInteger(customdata) && this.choose(customdata));
  }

  place(replica = byId("replica").value) {
    return { point: this.outline.points[this.row], replica, step: this.outline.snapshot_steps[byId("snapshot").value] };
  }

  async showPoint() {
    const index = byId("index").value;
    byId("point").value = this.outline.points[this.row];
    setText(byId("point-label"), this.labelOf(this.row));
    const { replicas, steps, values } = await get("courses", { ...this.place(), index });
    setText(byId("point-message"), replicas.length ? "" : "No replica of this point has finished yet.");
    if (replicas.length && document.activeElement !== byId("replica") && !replicas.includes(byId("replica").valueAsNumber)) {
      byId("replica").value = replicas[0];
    }
    const chosen = byId("replica").valueAsNumber;
    const traces = replicas.map((replica, row) => ({
      x: steps,
      y: values[row],
      name: `replica ${replica}`,
      mode: "lines",
      line: replica === chosen ? { color: "#d55e00", width: 2.5 } : { color: "rgba(31, 78, 156, 0.3)", width: 1 },
      zorder: Number(replica === chosen),
    }));
    const yaxis = { title: { text: plain(this.outline.indices[index].split(",").at(-1)) } };
    await drawChart(byId("courses"), traces, { xaxis: stepAxis(steps, byId("log-courses").checked), yaxis, showlegend: false });
    this.showThumbnails(replicas.slice(0, THUMBNAILS), chosen);
    byId("snapshot-canvas").hidden = !replicas.length;
    if (replicas.length) this.drawPatterns();
  }

  showThumbnails(replicas, chosen) {
    if (String(replicas) !== String(this.thumbnails?.map(({ replica }) => replica))) {
      this.thumbnails = replicas.map((replica) => ({ replica, pattern: new Pattern(make("canvas")) }));
      byId("thumbnails").replaceChildren(...this.thumbnails.map(({ replica, pattern }) => {
        const onclick = () => {
          byId("replica").value = replica;
          this.drawPoint();
        };
        return make("button", { ariaLabel: `Replica ${replica}`, title: `Replica ${replica}`, onclick }, pattern.canvas);
      }));
    }
    replicas.forEach((replica, number) => (byId("thumbnails").children[number].ariaPressed = replica === chosen));
  }

  async showPatterns() {
    const shown = JSON.stringify(this.place());
    setText(byId("snapshot-text"), `step ${counted(this.place().step)}`);
    const draw = async (pattern, place) => {
      const frame = await get("snapshot", { ...place, layer: byId("snapshot-layer").value });
      await pattern.draw(frame, () => get("snapshot-map", place));
      return frame;
    };
    const { layers, layer } = await draw(this.pattern, this.place());
    fillSelect(byId("snapshot-layer"), Object.entries(layers), layer);
    for (const { replica, pattern } of this.thumbnails) {
      if (JSON.stringify(this.place()) !== shown) return;  // the user has gone on, and this is called again
      await draw(pattern, this.place(replica));
      if (JSON.stringify(this.place()) === shown) pattern.canvas.parentNode.ariaBusy = false;
    }
  }
}
