//! How any method shows its results. It costs one branch when nobody watches.
//!
//! A method draws on a named layer of the [`Canvas`]. What it draws stays until it is replaced, so
//! draw only what changed. A `/` in a name groups layers, as in `plan/path` and `plan/goal`.
//!
//! ```
//! use bevy_ecs::prelude::*;
//! use fossor_core::drawing::{Canvas, Color, Drawing};
//! use fossor_core::{Point, Robot};
//!
//! fn draw_flagpole(canvas: Res<Canvas>, robot: Res<Robot>) {
//!     canvas.draw("flags/pole", || Drawing::path(vec![Point::zeros(), Point::z()]).color(Color::YELLOW).on(robot.id));
//! }
//! ```

mod canvas;
mod color;
mod shapes;
mod style;
mod trail;

pub use canvas::{Canvas, Change, Stroke, watched};
pub use color::Color;
pub use shapes::{Cuboid, Grid, Picture, Pixels, Points, Shape};
pub use style::{Anchor, Drawing};
pub use trail::Trail;
