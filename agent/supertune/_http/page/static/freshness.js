// Says when the page no longer shows the present. It goes by the browser's clock alone, since
// the daemon's may be wrong, or run fast in a dry run.

const STALE_AFTER_MS = 10_000;

const notice = document.getElementById("stale");
let freshAt = null;
let trouble = "";

export function noteSuccess() {
  freshAt = Date.now();
  trouble = "";
  show();
}

export function noteFailure(why) {
  trouble = why;
  show();
}

function show() {
  const isStale = Boolean(trouble) || (freshAt !== null && Date.now() - freshAt > STALE_AFTER_MS);
  // No running count of seconds, which a screen reader would read out each time.
  const since = freshAt && new Date(freshAt).toISOString().slice(0, 19).replace("T", " ");
  const what = since ? `STALE: last updated ${since} UTC.` : "NO DATA.";
  const text = isStale ? `${what} ${trouble || "Waiting for the daemon."}` : "";
  if (notice.textContent !== text) notice.textContent = text;
  notice.hidden = !isStale;
  document.body.classList.toggle("is-stale", isStale);
  document.title = (isStale ? "STALE · " : "") + document.title.replace(/^STALE · /, "");
}

export function watchFreshness() {
  setInterval(show, 1000);
}
