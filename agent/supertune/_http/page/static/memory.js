// What the tab remembers. A browser may forbid storage; then it lasts until the page is reloaded.

const values = new Map();

export function recall(key) {
  try {
    return values.get(key) ?? sessionStorage.getItem(`supertune.${key}`) ?? "";
  } catch {
    return "";
  }
}

export function remember(key, value) {
  values.set(key, value);
  try {
    if (value) sessionStorage.setItem(`supertune.${key}`, value);
    else sessionStorage.removeItem(`supertune.${key}`);
  } catch {
    // It is in `values`.
  }
}
