// Buttons inside a table are plain HTML. They reach the server through one hidden input.
window.rarlabSend = message => {
  const channel = Bokeh.documents[0].get_model_by_name("actions");
  channel.value = JSON.stringify({...message, nonce: Math.random()});
};

// The form lies outside the results, so that a result which arrives does not wipe it.
window.rarlabAsk = ({title, fields, answers, ...rest}) => {
  const add = (parent, tag, settings) =>
    parent.appendChild(Object.assign(document.createElement(tag), settings));
  const dialog = add(document.body, "dialog", {className: "form"});
  const form = add(dialog, "form", {method: "dialog"});
  add(form, "h1", {textContent: title});
  const inputs = fields.map(({label, ...settings}) =>
    add(add(form, "label", {textContent: label}), "input", {required: true, ...settings}));
  for (const [at, value] of [...answers, "Cancel"].entries()) {
    add(form, "button", {textContent: value, value, formNoValidate: at > 0});
  }
  dialog.onclose = () => {
    if (answers.includes(dialog.returnValue)) {
      rarlabSend({...rest, action: dialog.returnValue, values: inputs.map(each => each.value)});
    }
    dialog.remove();
  };
  dialog.showModal();
};
