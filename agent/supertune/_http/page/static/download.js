// Saves a run's report. A plain link could not carry the token.

import { fetchPart } from "./api.js";
import { announce } from "./receipt.js";

const KEPT_MS = 60_000;

export function watchDownloads() {
  document.addEventListener("click", async ({ target }) => {
    const run = target.closest("[data-report]")?.dataset.report;
    if (!run) return;
    try {
      const link = document.createElement("a");
      link.href = URL.createObjectURL(await (await fetchPart("report", run)).blob());
      link.download = `supertune-${run}.html`;
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), KEPT_MS);
    } catch (failure) {
      announce(`The report could not be fetched: ${failure.message}`);
    }
  });
}
