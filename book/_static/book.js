// Says so beneath any table or equation that is too wide for the screen, and scrolls in its box.
window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  const blocks = ".pst-scrollable-table-container, .output.text_html, .ledger, div.math";
  const scrolls = (box) =>
    box.scrollWidth > box.clientWidth + 4 && getComputedStyle(box).overflowX === "auto";
  for (const block of document.querySelectorAll(`article :is(${blocks})`)) {
    const cue = document.createElement("div");
    cue.className = "scroll-cue";
    cue.ariaHidden = "true";
    cue.hidden = true;
    block.after(cue);
    const boxes = [block, ...block.querySelectorAll("div, mjx-container")];
    new ResizeObserver(() => (cue.hidden = !boxes.some(scrolls))).observe(block);
  }
});
