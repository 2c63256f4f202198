// The sidebar is longer than a screen, so bring the open page's entry into view.
addEventListener("DOMContentLoaded", () => {
  const entry = document.querySelector(".sidebar-tree .current-page");
  const list = document.querySelector(".sidebar-scroll");
  if (entry && list) {
    list.scrollTo({ top: entry.getBoundingClientRect().top - innerHeight / 2, behavior: "instant" });
  }
});
