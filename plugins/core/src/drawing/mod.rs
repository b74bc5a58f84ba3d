//! How any method shows its results. It costs one branch when nobody watches.
//!
//! A method draws on a named layer of the [`Canvas`]. What it draws stays until it is replaced, so
//! draw only what changed. A `/` in a name groups layers, as in `plan/path` and `plan/goal`.
//!
//! ```
//! use bevy_ecs::prelude::*;
//! use fossor_core::drawing::{Canvas, Color, Drawing};
//! use fossor_core::{Keyframe, Point};
//!
//! fn draw_flagpoles(canvas: Res<Canvas>, keyframes: Query<Entity, Added<Keyframe>>) {
//!     for keyframe in &keyframes {
//!         let pole = || Drawing::path(vec![Point::zeros(), Point::z()]).color(Color::YELLOW).on(keyframe);
//!         canvas.draw_part("flags/poles", keyframe.to_bits(), pole);
//!     }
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
