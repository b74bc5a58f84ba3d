//! `report.html` in headless Chromium.

use fossor::Scene;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --enable-logging=stderr --window-size=1400,1000 --dump-dom";

/// Uses the page as a reader would, and leaves what it found in the document.
const READER: &str = r#"<script>addEventListener("load", () => {
  const find = (selector) => document.querySelector(selector);
  const changes = (canvas, action) => {
    const before = find(canvas).toDataURL();
    action();
    return before !== find(canvas).toDataURL();
  };
  const slide = (seconds) => () => Object.assign(find("input[type=range]"), { value: seconds }).dispatchEvent(new Event("input"));
  document.body.dataset.found = JSON.stringify({
    name: find("h1").textContent === "<" + "script>" && document.title.startsWith("<" + "script>"),
    mapImage: changes("canvas#map", () => [...document.querySelectorAll("label")].find((it) => it.innerText.includes("Points")).click()),
    path: changes("canvas#map", slide(5)),
    plot: changes("div#plots canvas", slide(9)),
    clock: find("output#clock").textContent === "9.0 s",
    zoom: changes("canvas#map", () => find("canvas#map").dispatchEvent(new WheelEvent("wheel", { deltaY: -200 }))),
    pan: changes("canvas#map", () => find("canvas#map").dispatchEvent(new PointerEvent("pointermove", { buttons: 1, movementX: 30 }))),
    event: changes("div#plots canvas", () => [...document.querySelectorAll("tr")].find((it) => it.innerText.includes("Blackout")).click()),
  });
});</script>"#;

#[test]
fn the_report_page_works_without_a_console_message() {
    let folder = tempfile::tempdir().unwrap();
    Scene::parse(super::SCENE).unwrap().with_output(folder.path()).run().unwrap();
    let page = folder.path().join("report.html");
    std::fs::write(&page, std::fs::read_to_string(&page).unwrap() + READER).unwrap();

    let is_root = page.metadata().unwrap().uid() == 0;
    let mut chromium = Command::new("chromium");
    chromium.args(FLAGS.split(' ')).args(is_root.then_some("--no-sandbox"));
    chromium.arg(format!("--user-data-dir={}", folder.path().join("profile").display())).arg(&page);
    let output = chromium.output().expect("Chromium is installed");
    let [document, log] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(!log.contains(":CONSOLE"), "{log}");
    let found = document.split_once("data-found=\"").and_then(|(_, rest)| rest.split('"').next()).expect(&log);
    assert_eq!(found.matches(":true").count(), 8, "{}", found.replace("&quot;", ""));
}
