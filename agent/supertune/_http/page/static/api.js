// Requests to the daemon. Paths are relative, so that the page works under a proxy's prefix.

import { recall } from "./memory.js";

const READ_PATIENCE_MS = 20_000;
// Longer than the daemon itself waits for an order.
const ORDER_PATIENCE_MS = 60_000;

/** The daemon answered, and the answer was no. */
export class Refusal extends Error {
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

async function request(path, { token = recall("token"), body } = {}) {
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    headers: {
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(body && { "Content-Type": "application/json" }),
    },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(body ? ORDER_PATIENCE_MS : READ_PATIENCE_MS),
  });
  if (response.ok) return response;
  const reply = await response.json().catch(() => ({}));
  throw new Refusal(response.status, reply.detail ?? `HTTP status ${response.status}`);
}

/** What this token allows, as `{read, change}`. */
export async function fetchRights(token) {
  return (await request("page/access", { token })).json();
}

export function fetchPart(part, name) {
  return request(`page/${part}${name === undefined ? "" : `?name=${encodeURIComponent(name)}`}`);
}

export async function sendOrder(name, verb, body) {
  // A browser folds away a step of `.` or `..`, even encoded. An encoded slash before it stops that.
  const slash = /^\.\.?$/.test(name) ? "%2F" : "/";
  const path = `v1/superchannels${slash}${encodeURIComponent(name)}/${verb}`;
  return (await (await request(path, { body })).json()).message;
}
