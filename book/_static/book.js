// For narrow screens: say where more can be scrolled to, and let a figure be enlarged.
// For all: print in the light theme, and keep TeX out of the search results.
(() => {
  const BOXES = "div.math mjx-container, .pst-scrollable-table-container, .cell_output .text_html, .highlight pre";

  function element(tag, properties) {
    return Object.assign(document.createElement(tag), properties);
  }

  // Marks the cells in a table's first column. One that spans rows takes that place in them all.
  function markKeys(table) {
    let spanned = 0;
    for (const row of table.rows) {
      if (spanned-- > 0 || !row.cells.length) continue;
      row.cells[0].classList.add("row-key");
      spanned = row.cells[0].rowSpan - 1;
    }
  }

  function watchScrolling(box) {
    const cue = element("span", { className: "scroll-cue", textContent: "scroll for more →", ariaHidden: "true" });
    function update() {
      const hidden = box.scrollWidth - box.clientWidth;
      box.classList.toggle("scrolls", hidden > 2);
      box.classList.toggle("more-right", hidden - box.scrollLeft > 2);
      if (hidden > 2) (box.closest("div.math, div.highlight") ?? box).before(cue);
      else cue.remove();
    }
    box.querySelectorAll("table").forEach(markKeys);
    box.addEventListener("scroll", update, { passive: true });
    new ResizeObserver(() => requestAnimationFrame(update)).observe(box);
  }

  function enlarge(image) {
    const dialog = element("dialog", { className: "enlarged" });
    const width = Math.max(image.naturalWidth, 1.3 * image.width);
    dialog.append(element("button", { textContent: "Close" }), element("img", { src: image.src, alt: image.alt, width }));
    dialog.addEventListener("click", () => dialog.close());
    dialog.addEventListener("close", () => dialog.remove());
    document.body.append(dialog);
    dialog.showModal();
  }

  function offerEnlarging(image) {
    const button = element("button", { className: "enlarge", textContent: "Enlarge" });
    (image.closest("a") ?? image).after(button);
    for (const each of [image, button]) {
      each.addEventListener("click", (event) => {
        event.preventDefault();
        enlarge(image);
      });
    }
  }

  let themeOnScreen;
  window.addEventListener("beforeprint", () => {
    themeOnScreen ??= document.documentElement.dataset.theme;
    document.documentElement.dataset.theme = "light";
  });
  window.addEventListener("afterprint", () => {
    document.documentElement.dataset.theme = themeOnScreen;
    themeOnScreen = undefined;
  });

  // The search quotes a page before it is typeset. A formula of plain letters stays, and others go.
  function withoutTeX(html) {
    const page = new DOMParser().parseFromString(html, "text/html");
    for (const formula of page.querySelectorAll(".math")) {
      formula.textContent = formula.textContent.match(/^\\\(([^\\{}^_]+)\\\)$/)?.[1] ?? " … ";
    }
    page.querySelectorAll(".cell_input, .onlyprint").forEach((each) => each.remove());
    return page.documentElement.outerHTML;
  }

  document.addEventListener("DOMContentLoaded", () => {
    if (typeof Search === "undefined") return;
    const toText = Search.htmlToText;
    Search.htmlToText = (html, anchor) => toText(withoutTeX(html), anchor);
  });

  window.addEventListener("load", async () => {
    const article = document.querySelector("article.bd-article");
    article?.querySelectorAll("figure img").forEach(offerEnlarging);
    await window.MathJax?.startup?.promise;
    article?.querySelectorAll(BOXES).forEach(watchScrolling);
  });
})();
