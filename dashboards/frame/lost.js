// Without its server, a page would go on showing old results beside controls that still move.
// The wait is for browsers that close the connection just before they leave a page.
setTimeout(() => {
  const notice = document.createElement("dialog");
  notice.className = "lost";
  notice.innerHTML = `<h1>This page has lost its server</h1>
    <p>The dashboard was stopped, the computer slept, or an upload was far over the limit of 20 MB.
    Start the dashboard if it is not running, and reload.</p><button>Reload</button>`;
  notice.querySelector("button").onclick = () => location.reload();
  notice.onclose = () => notice.showModal();
  document.body.append(notice);
  notice.showModal();
}, 300);
