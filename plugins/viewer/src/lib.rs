//! The window: a 3D view, panels and a timeline over whatever a source draws.
//!
//! The window runs on the main thread and its source on another, so neither waits for the other.
//! The source takes [`Order`]s from a [`Link`] and publishes [`Snapshot`]s to it. An [`Observer`]
//! makes those from a running pipeline.
//!
//! ```no_run
//! use fossor_core::{Point, drawing::{Canvas, Drawing}};
//! use fossor_viewer::{Options, Order, Snapshot};
//!
//! fossor_viewer::show(Options::default(), |link| {
//!     let mut canvas = Canvas::watching();
//!     canvas.draw("corners", || Drawing::points(vec![Point::x(), Point::y(), Point::z()]));
//!     link.publish(Snapshot::new(0.0, &mut canvas));
//!     link.describe(|about| about.complete = true);
//!     while link.order() != Order::Close {}
//!     Ok(())
//! })?;
//! # fossor_core::Result::<()>::Ok(())
//! ```

mod history;
mod link;
mod messages;
mod observe;
mod render;
mod scene;
mod screenshot;
mod ui;
mod window;

pub use link::{Command, Link, Order, Refinement};
pub use messages::{About, Check, GraphEdge, Mark, Refiner, Rig, Snapshot};
pub use observe::{Observed, Observer};
pub use window::{Options, show};

/// Locks state that is still worth showing after another thread panicked while it held the lock.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
