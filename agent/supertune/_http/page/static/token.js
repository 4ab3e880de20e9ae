// The API token: typed by the user, kept for this tab, and sent only in a header.

import { fetchRights } from "./api.js";
import { recall, remember } from "./memory.js";

const login = document.getElementById("login");
const forget = document.getElementById("forget");

export const hasToken = () => Boolean(recall("token"));

export function keepToken(token) {
  remember("token", token);
  forget.hidden = !token;
}

/** Keep what was typed, if the daemon takes it. Otherwise throw, with words for the user. */
export async function offerToken(typed) {
  const token = typed.trim();
  const isPlain = /^[ -~]+$/.test(token);
  const rights = isPlain && (await fetchRights(token).catch(() => null));
  if (rights === null) throw new Error("The daemon does not answer.");
  if (!rights.change) throw new Error("That is not this daemon’s token.");
  keepToken(token);
}

/** Whether the page may read. If not, it asks for the token. */
export async function checkAccess() {
  const token = recall("token");
  const rights = await fetchRights(token);
  if (!rights.change && recall("token") === token) keepToken("");
  const isNewlyLocked = login.hidden && !rights.read;
  login.hidden = rights.read;
  if (isNewlyLocked) login.elements.token.focus();
  return rights.read;
}

export function watchToken(changed) {
  const error = login.querySelector("[data-part=error]");
  forget.hidden = !hasToken();
  forget.addEventListener("click", () => {
    keepToken("");
    changed();
  });
  login.addEventListener("submit", async (event) => {
    event.preventDefault();
    error.textContent = "";
    try {
      await offerToken(login.elements.token.value);
      login.reset();
      changed();
    } catch (failure) {
      error.textContent = failure.message;
    }
  });
}
