// The dialog that asks before any order is sent.

import { Refusal, sendOrder } from "./api.js";
import { recall, remember } from "./memory.js";
import { announce } from "./receipt.js";
import { hasToken, keepToken, offerToken } from "./token.js";

const ORDERS = {
  trigger: {
    question: "Start a run on",
    effect: "Its lasers will be moved in small steps, now, whatever the cool-down and the maintenance windows.",
    button: "Start the run",
  },
  abort: {
    question: "Abort the run on",
    effect: "The lasers will be walked back to where the run started. A run that only waits is dropped.",
    button: "Abort the run",
  },
  pause: {
    question: "Pause",
    effect: "No run will start, and one in progress is walked back. Observing goes on.",
    button: "Pause",
  },
  resume: { question: "Resume", effect: "Runs may start again.", button: "Resume" },
  accept: {
    verb: "resume",
    question: "Resume",
    effect: "The settings that somebody else has set become the confirmed ones, and runs may start again.",
    button: "Accept and resume",
  },
  rollback: {
    question: "Roll back",
    effect: "Its lasers will be moved in small steps, now. Each step is measured, and they return if one crosses a floor.",
    button: "Roll back",
  },
};

const dialog = document.getElementById("order");
const form = dialog.querySelector("form");
const fields = form.elements;
const part = (name) => dialog.querySelector(`[data-part=${name}]`);
// Fixed when the dialog opens, so that what is sent is what was asked about.
let asked;

function showTokenField() {
  part("token").hidden = hasToken();
  fields.token.required = !hasToken();
}

function ask(kind, { superchannel, lastGain }) {
  const order = ORDERS[kind];
  asked = { superchannel, verb: order.verb ?? kind };
  form.reset();
  part("mode").replaceChildren(document.querySelector("#banner .mode").cloneNode(true));
  part("error").textContent = "";
  document.getElementById("order-title").textContent = `${order.question} ${superchannel}?`;
  document.getElementById("order-effect").textContent = order.effect;
  for (const label of form.querySelectorAll("[data-for]")) label.hidden = label.dataset.for !== kind;
  fields.destination.replaceChildren(
    ...(lastGain ? [new Option(`Before the last gain (${lastGain})`, lastGain)] : []),
    new Option("The planned frequencies", ""),
  );
  fields.actor.value = recall("actor");
  fields.confirm.textContent = order.button;
  showTokenField();
  dialog.showModal();
  // On Cancel, so that pressing Enter twice moves no laser.
  fields.cancel.focus();
}

function body() {
  const actor = fields.actor.value.trim();
  const common = { actor: actor ? `${actor} (page)` : "page", reason: fields.reason.value };
  const run = fields.destination.value;
  if (asked.verb === "rollback") return { ...common, ...(run ? { to: "before", run } : { to: "plan" }) };
  if (asked.verb === "pause") return { ...common, duration_s: Number(fields.duration.value) || null };
  return common;
}

async function send() {
  const { superchannel, verb } = asked;
  const order = body();
  if (!hasToken()) await offerToken(fields.token.value);
  // It was cancelled while the token was being checked.
  if (!dialog.open) return;
  remember("actor", fields.actor.value.trim());
  try {
    announce(`${superchannel}: ${await sendOrder(superchannel, verb, order)}`);
    dialog.close();
  } catch (failure) {
    if (!(failure instanceof Refusal)) {
      throw new Error("No answer came. The order may have arrived: check the state before you repeat it.");
    }
    if (failure.status === 401) keepToken("");
    throw new Error(`The daemon says: ${failure.message}`);
  }
}

export function watchOrders(sent) {
  document.addEventListener("click", ({ target }) => {
    const button = target.closest("[data-order]");
    if (button) ask(button.dataset.order, document.getElementById("view").dataset);
  });
  fields.cancel.addEventListener("click", () => dialog.close());
  dialog.addEventListener("close", () => (fields.token.value = ""));
  addEventListener("hashchange", () => dialog.close());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    part("error").textContent = "";
    try {
      await send();
    } catch (failure) {
      part("error").textContent = failure.message;
      if (!dialog.open) announce(failure.message);
      showTokenField();
    }
    form.ariaBusy = null;
    sent();
  });
}
