//! The page's text and tables, which need no script.

use super::Page;
use fossor_core::pipeline::{EntryKind, Outcome};

/// `text` as it must be written to stay text.
pub(crate) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub(super) fn summary(page: &Page) -> String {
    let tone = if matches!(page.outcome, Outcome::Home | Outcome::Finished) { "good" } else { "bad" };
    let failed = page.expectations.iter().filter(|verdict| !verdict.passed).count();
    let verdict = match (failed, page.expectations.len()) {
        (_, 0) => String::new(),
        (0, all) => badge("good", &format!("{all} of {all} expectations met")),
        (_, all) => badge("bad", &format!("{failed} of {all} expectations failed")),
    };
    format!("{}{verdict}<span class=\"dim\">{}</span>", badge(tone, &page.outcome.to_string()), escape(&page.reason))
}

pub(super) fn tables(page: &Page) -> String {
    let expectations = page.expectations.iter().map(|verdict| {
        let state = if verdict.passed { badge("good", "met") } else { badge("bad", "failed") };
        format!("<tr><td>{state}<td>{}<td class=\"figure\">{}", escape(&verdict.wanted), escape(&verdict.got))
    });
    let metrics = page
        .metrics
        .iter()
        .map(|(name, &value)| format!("<tr><td>{}<td class=\"figure\">{}", escape(name), figure(value)));
    let journal = page.journal.iter().map(|entry| {
        let kind = if entry.kind == EntryKind::Warning { badge("warn", "warning") } else { String::new() };
        let (seconds, text) = (entry.seconds, escape(&entry.text));
        format!("<tr data-seconds=\"{seconds}\"><td class=\"figure\">{seconds:.2} s<td class=\"wide\">{kind}{text}")
    });
    let scene = match page.scene.as_str() {
        "" => String::new(),
        scene => format!("<details><summary>Resolved scene</summary><pre>{}</pre></details>\n", escape(scene)),
    };
    let changes = page.changes.iter().map(|region| format!("<tr><td class=\"wide\">{region}"));
    let sections = [
        table("Expectations", expectations),
        table("Changes", changes),
        table("Metrics", metrics),
        table("Events", journal),
    ];
    sections.concat() + &stage_times(page) + &scene
}

fn stage_times(page: &Page) -> String {
    let longest = page.stages_s.values().copied().fold(1e-9, f64::max);
    let row = |name: &str, bar: String, seconds: f64| {
        format!("<tr><td>{}<td class=\"wide\">{bar}<td class=\"figure\">{seconds:.3} s", escape(name))
    };
    let bar = |seconds: f64| format!("<div class=\"bar\" style=\"width:{:.1}%\"></div>", seconds / longest * 100.0);
    let stages = page.stages_s.iter().map(|(name, &seconds)| row(name, bar(seconds), seconds));
    let speed = format!("<span class=\"dim\">{:.1}× real time</span>", page.sensor_s / page.wall_s);
    table("Stage times", stages.chain((page.wall_s > 0.0).then(|| row("whole run", speed, page.wall_s))))
}

pub(crate) fn table(title: &str, rows: impl Iterator<Item = String>) -> String {
    match rows.collect::<Vec<_>>().join("\n") {
        rows if rows.is_empty() => rows,
        rows => format!("<section><h2>{title}</h2><div class=\"rows\"><table>\n{rows}\n</table></div></section>\n"),
    }
}

fn badge(tone: &str, text: &str) -> String {
    format!("<span class=\"badge {tone}\">{text}</span>")
}

/// Counts in full, and other numbers to at least four digits.
pub(crate) fn figure(value: f64) -> String {
    let decimals = if value.fract() == 0.0 { 0.0 } else { (3.0 - value.abs().log10().floor()).clamp(0.0, 9.0) };
    format!("{value:.*}", decimals as usize)
}
