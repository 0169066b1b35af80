// Open the views that the server has, and switch between them.
"use strict";

const views = { live: null, result: null };

function showView(name) {
  for (const other of Object.keys(views)) {
    byId(other).hidden = other !== name;
    byId(`show-${other}`).ariaPressed = other === name;
  }
  if (name === "live") views.live ??= new LiveView();
  byId("tabs").hidden = !(views.live && views.result);
  say("");
  views[name].refresh();
}

get("views").then(({ live, result }) => {
  for (const name of Object.keys(views)) byId(`show-${name}`).onclick = () => showView(name);
  if (result) views.result = new ResultView(() => showView("live"));
  showView(live ? "live" : "result");
});
