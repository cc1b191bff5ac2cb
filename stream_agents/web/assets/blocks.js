// The list of blocks: those in force, or in a report, those that the replay would have made.

/** `reveal(rule, incident)` is called for a click on one. */
function showBlocks({ blocked, rules, now }, live, reveal) {
  byId("blocked").hidden = !blocked;
  if (!blocked) return;
  const { blocks, count } = blocked, [heading, list, footer] = byId("blocked").children;
  fill(heading, element("h2", live ? "Blocked" : "Would be blocked"), element("span.muted", count ? whole(count) : "nobody"));
  fill(list, blocks.map((block) => blockItem(block, live ? now : null)));
  fill(footer, count > blocks.length && element("p", `${whole(count - blocks.length)} more are not shown.`));
  list.onclick = ({ target }) => {
    const block = blocks.find(({ incident }) => incident === target.closest("li")?.dataset.id);
    const rule = rules.find(({ name }) => name === block?.rule);
    const incident = rule?.incidents.find(({ id }) => id === block.incident);
    if (incident && getSelection().isCollapsed) reveal(rule, incident);
  };
}

function blockItem(block, now) {
  const { since, until } = block;
  const length =
    until === null ? `while firing, then ${duration(block.duration)}` : now ? `${duration(until - now)} left` : duration(until - since);
  const item = element(
    "li",
    element("p.line", element("code", block.address), element("span.badge.bad", length)),
    alertMessage(block.message),
    element("p.muted", until === null ? `since ${instant(since)}` : period(since, until), block.offence > 1 && ` · offence ${block.offence}`),
  );
  item.dataset.id = block.incident;
  return item;
}
