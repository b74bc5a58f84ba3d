//! The keyboard.

use super::camera::Mode;
use super::pointer::Tool;
use super::{Viewer, transport};
use crate::Command;
use crate::history::History;
use bevy_egui::egui::{Context, Event, Key};

/// What the help menu lists.
pub(super) const HELP: [(&str, &str); 14] = [
    ("Space", "Play or pause"),
    ("Left, Right", "One tick back or on; with Shift, five seconds"),
    ("Up, Down", "Faster or slower"),
    ("Home, End", "To the start or the end"),
    ("1, 2, 3, 4", "Orbit, follow, top-down, on board"),
    ("F", "Fit everything in"),
    ("C", "Cut the roof away"),
    ("M", "Measure between two clicks"),
    ("W, A, S, D", "Drive the robot"),
    ("G", "Click a goal"),
    ("R", "Resume the mission"),
    ("Drag", "Turn; with the right button or Shift, move"),
    ("Scroll", "Zoom"),
    ("Double-click", "Turn about that point"),
];

/// egui is told only of the modifiers at the end of a frame, so `shift_tapped` says if Shift was let go within it.
pub(super) fn obey(viewer: &mut Viewer, context: &Context, shift_tapped: bool, history: &History) {
    if context.egui_wants_keyboard_input() {
        return steer(viewer, [0.0; 2], history);
    }
    for event in context.input(|input| input.events.clone()) {
        if let Event::Key { key, pressed: true, modifiers, .. } = event
            && !(modifiers.command || modifiers.alt)
        {
            press(viewer, key, modifiers.shift || shift_tapped, history);
        }
    }
    // A tap that began and ended within one frame still counts for that frame.
    let held = |key| context.input(|input| f64::from(input.focused && (input.key_down(key) || input.key_pressed(key))));
    steer(viewer, [held(Key::W) - held(Key::S), held(Key::A) - held(Key::D)], history);
}

fn steer(viewer: &mut Viewer, steering: [f64; 2], history: &History) {
    if let Some([speed, turn]) = history.about.drive_limits
        && std::mem::replace(&mut viewer.steering, steering) != steering
    {
        viewer.command(Command::Steer { speed_m_s: steering[0] * speed, turn_rad_s: steering[1] * turn }, history);
    }
}

fn press(viewer: &mut Viewer, key: Key, shift: bool, history: &History) {
    let Viewer { transport, viewport, .. } = viewer;

    match key {
        Key::Space => transport.toggle(history),
        Key::ArrowLeft if shift => transport.jump(-5.0, history),
        Key::ArrowRight if shift => transport.jump(5.0, history),
        Key::ArrowLeft => transport.step_back(history),
        Key::ArrowRight => transport.step_forward(history),
        Key::ArrowUp => transport.shift_speed(1),
        Key::ArrowDown => transport.shift_speed(-1),
        Key::Home => transport.go_to(0.0, history),
        Key::End => transport.go_to(transport::end_s(history), history),
        Key::Num1 => viewport.camera.set_mode(Mode::Orbit),
        Key::Num2 if history.rig.is_some() => viewport.camera.set_mode(Mode::Follow),
        Key::Num3 => viewport.camera.set_mode(Mode::TopDown),
        Key::Num4 if history.rig.is_some() => viewport.camera.set_mode(Mode::OnBoard),
        Key::F => viewport.fit(),
        Key::C => viewport.cutting ^= true,
        Key::M => viewport.pointer.toggle(Tool::Measure),
        Key::G if history.about.drive_limits.is_some() => viewport.pointer.toggle(Tool::Goal),
        Key::Escape => viewport.pointer.toggle(Tool::Inspect),
        Key::R if viewer.in_command => viewer.command(Command::Resume, history),
        _ => {}
    }
}
