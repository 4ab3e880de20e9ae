// Polls the daemon for the view that the address names, and shows it.

import { Refusal, fetchPart } from "./api.js";
import { watchDownloads } from "./download.js";
import { prepareFleet, watchFleet } from "./fleet.js";
import { noteFailure, noteSuccess, watchFreshness } from "./freshness.js";
import { morph } from "./morph.js";
import { watchOrders } from "./orders.js";
import { watchTheme } from "./theme.js";
import { checkAccess, watchToken } from "./token.js";

const POLL_MS = 2000;

let timer;
let latestPoll = 0;
let mayRead = false;
// The address whose view is on the screen, or null.
let shownHash = null;

/** `#superchannel=NAME`, `#run=ID`, or else the list. */
function route() {
  const query = new URLSearchParams(location.hash.slice(1));
  const part = ["superchannel", "run"].find((key) => query.has(key));
  return part ? [part, query.get(part)] : ["fleet"];
}

function show(html) {
  const parsed = new DOMParser().parseFromString(html, "text/html");
  const [banner, view] = ["banner", "view"].map((id) => parsed.getElementById(id));
  if (!banner) throw new Refusal(200, "something other than supertune answers here");
  morph(document.getElementById("banner"), banner);
  if (!view) return;
  document.title = `${view.dataset.title} · ${banner.dataset.label} · supertune`;
  prepareFleet(view);
  if (shownHash === location.hash) return morph(document.getElementById("view"), view);
  document.getElementById("view").replaceWith(view);
  if (shownHash !== null) {
    scrollTo(0, 0);
    view.querySelector("h1").focus({ preventScroll: true });
  }
  shownHash = location.hash;
}

function lock() {
  for (const id of ["banner", "view"]) document.getElementById(id).replaceChildren();
  document.title = "supertune";
  shownHash = null;
}

async function poll() {
  clearTimeout(timer);
  const thisPoll = ++latestPoll;
  // A finished run no longer changes, and its view may be large.
  const isFinal = shownHash === location.hash && document.querySelector("#view[data-final]");
  try {
    mayRead ||= await checkAccess();
    const html = mayRead && (await (await fetchPart(...(isFinal ? ["banner"] : route()))).text());
    if (thisPoll !== latestPoll) return;
    if (mayRead) show(html);
    else lock();
    noteSuccess();
  } catch (failure) {
    if (thisPoll !== latestPoll) return;
    mayRead = false;
    const isRefusal = failure instanceof Refusal;
    noteFailure(isRefusal ? `The daemon says: ${failure.message}` : "The daemon does not answer.");
  }
  if (!document.hidden) timer = setTimeout(poll, POLL_MS);
}

watchTheme();
watchFleet();
watchFreshness();
watchDownloads();
watchOrders(poll);
watchToken(() => {
  mayRead = false;
  poll();
});
addEventListener("hashchange", poll);
document.addEventListener("visibilitychange", () => document.hidden || poll());
poll();
