// Panel adds to the history at every change of the address, and ignores Back and Forward.
if (!window.rarlabAddress) {
  const state = (window.rarlabAddress = {acted: true});
  for (const kind of ["pointerdown", "keydown", "input"]) {
    addEventListener(kind, () => (state.acted = true), true);
  }
  // One entry for each thing that the user did, so that Back undoes a whole drag of a slider.
  const push = history.pushState.bind(history);
  history.pushState = (data, unused, url) => {
    if (new URL(url, location).href === location.href) return;
    state.acted ? push(data, unused, url) : history.replaceState(data, unused, url);
    state.acted = false;
  };
  // A reload would lose the uploads, so the server is told to take the address's settings.
  addEventListener("popstate", () => {
    const models = [...Bokeh.documents[0].all_models];
    models.find(each => each.type.endsWith(".Location")).search = location.search;
    rarlabSend({action: "address", search: location.search});
  });
  // Work that exists only in this tab's session marks itself, and the browser then asks first.
  addEventListener("beforeunload", event => {
    const models = [...Bokeh.documents[0].all_models];
    if (models.some(each => each.css_classes?.includes?.("unsaved"))) event.preventDefault();
  });
  // A page that the browser kept has lost its session.
  addEventListener("pageshow", event => event.persisted && location.reload());
}
