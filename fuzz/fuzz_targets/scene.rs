//! Scenes, with the pipelines and robots that they hold in place.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    // A scene can name files, and this target is to open none outside its folder.
    if !["\"/", "..", "\\"].iter().any(|path| text.contains(path)) {
        _ = fossor::Scene::parse(text);
    }
});
