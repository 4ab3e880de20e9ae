// The page follows the system's light or dark, unless this tab has chosen.

import { recall, remember } from "./memory.js";

const button = document.getElementById("theme");
const system = matchMedia("(prefers-color-scheme: dark)");
const isDark = () => (recall("theme") ? recall("theme") === "dark" : system.matches);

function show() {
  document.documentElement.dataset.theme = recall("theme");
  button.textContent = isDark() ? "Light theme" : "Dark theme";
}

export function watchTheme() {
  button.addEventListener("click", () => {
    remember("theme", isDark() ? "light" : "dark");
    show();
  });
  system.addEventListener("change", show);
  show();
}
