// A passing message at the foot of the page.

const SHOWN_MS = 8000;

const receipt = document.getElementById("receipt");
let timer;

export function announce(text) {
  receipt.textContent = text;
  receipt.hidden = false;
  clearTimeout(timer);
  timer = setTimeout(() => (receipt.hidden = true), SHOWN_MS);
}
