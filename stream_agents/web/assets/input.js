// The tiles at the top, and what became of the input.

const RATE_SPAN = 10 * SECOND;
const readings = new Map();

/** Events a second, from each partition's reports of the last few seconds. Null until there are two. */
function eventRate(sources, now) {
  const rates = sources.map(({ name, at, read }) => {
    const recent = (readings.get(name) ?? []).filter((old) => now - old.at <= RATE_SPAN && old.at < at && old.read <= read);
    readings.set(name, [...recent, { at, read }]);
    return recent.length ? ((read - recent[0].read) * SECOND) / (at - recent[0].at) : null;
  });
  return rates.some((rate) => rate !== null) ? sum(rates, (rate) => rate ?? 0) : null;
}

const tile = (label, value, note, tone = "plain") =>
  element(`div.card.tile.${tone}`, element("span.muted", label), element("strong", value), element("span.muted", note));

function showTiles(state, live) {
  const { totals, rules } = state;
  const outcome = (label, count, watched) => {
    const share = totals.read ? count / totals.read : 0;
    return tile(label, number(count), `${percent(share)} of events`, watched && share > 0.01 ? "warn" : "plain");
  };
  const count = live ? openCount : (rule) => rule.incidents.length + rule.unlisted;
  const involved = rules.filter(count);
  const worst = involved.some((rule) => rule.severity === "critical") ? "bad" : involved.length ? "warn" : "plain";
  fill(
    byId("tiles"),
    tile(live ? "Open incidents" : "Incidents", whole(sum(rules, count)), involved.map((rule) => rule.name).join(", ") || "none", worst),
    live ? liveTiles(state) : tile("Events", number(totals.read), `${number(totals.counted)} counted`),
    outcome("Whitelisted", totals.whitelisted, false),
    outcome("Late", totals.late, true),
    outcome("Rejected", totals.rejected, true),
  );
}

function liveTiles({ sources, rules, totals, now }) {
  const rate = eventRate(sources, now);
  const workers = new Set(sources.filter(({ state }) => state !== "no report").map(({ worker }) => worker));
  const closed = rules.some((rule) => rule.frontier === null) ? null : least(rules.map((rule) => rule.frontier));
  return [
    tile("Events a second", rate === null ? "–" : rate < 10 ? rate.toFixed(1) : whole(rate), `${number(totals.read)} in all`),
    tile("Lag", number(sum(sources, ({ lag }) => lag)), `${plural(sources.length, "partition")}, ${plural(workers.size, "worker")}`),
    closed === null
      ? tile("Closed up to", "–", "none yet")
      : tile("Closed up to", clock(closed), `${duration(Math.abs(now - closed))} ${closed > now ? "ahead" : "ago"}`),
  ];
}

function showInput({ losses, sources }) {
  const rows = losses.map(([outcome, reason, count]) => [outcome, reason, whole(count)]);
  const none = element("p.muted", "No event was late, rejected or left out of a rule.");
  fill(byId("losses").lastChild, rows.length ? table(["Outcome", "Reason", "Events"], rows, 2) : none);
  byId("sources").hidden = !sources?.length;
  const row = (source) => [
    source.name,
    source.worker,
    element(source.state === "no report" ? "span.past" : "span", source.state),
    source.watermark === null ? "–" : instant(source.watermark),
    ...[source.lag, source.read, source.late, source.rejected].map((count) => whole(count)),
  ];
  const headings = ["Partition", "Worker", "State", "Watermark", "Lag", "Read", "Late", "Rejected"];
  fill(byId("sources").lastChild, table(headings, (sources ?? []).map(row), 4));
}
