// Buttons inside a table are plain HTML. They reach the server through one hidden input.
window.rarlabSend = message => {
  window.rarlabTyped = null;
  const channel = Bokeh.documents[0].get_model_by_name("actions");
  channel.value = JSON.stringify({...message, nonce: Math.random()});
};

// The form lies outside the results, so that a result which arrives does not wipe it.
window.rarlabAsk = request => {
  const {title, fields, answers, ...rest} = request;
  const add = (parent, tag, settings) =>
    parent.appendChild(Object.assign(document.createElement(tag), settings));
  const dialog = add(document.body, "dialog", {className: "form"});
  const form = add(dialog, "form", {method: "dialog"});
  add(form, "h1", {textContent: title});
  const inputs = fields.map(({label, ...settings}) =>
    add(add(form, "label", {textContent: label}), "input", {required: true, ...settings}));
  // An accepted entry changes the form, so the same form again means that it was refused.
  const key = JSON.stringify(request);
  if (window.rarlabTyped?.key === key) {
    inputs.forEach((each, at) => (each.value = rarlabTyped.values[at]));
  }
  for (const [at, value] of [...answers, "Cancel"].entries()) {
    add(form, "button", {textContent: value, value, formNoValidate: at > 0});
  }
  dialog.onclose = () => {
    if (answers.includes(dialog.returnValue)) {
      const values = inputs.map(each => each.value);
      rarlabSend({...rest, action: dialog.returnValue, values});
      window.rarlabTyped = {key, values};
    }
    dialog.remove();
  };
  dialog.showModal();
};
