//! The window: Bevy rendering and egui panels.
