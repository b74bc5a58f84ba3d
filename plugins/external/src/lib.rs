//! The method `external`: a program in any language fills a stage.
//!
//! It is asked over its standard input, and the run waits for its answer on its standard output, so its
//! speed changes no result. Questions and answers are [`Message`]s:
//!
//! ```
//! use fossor_external::{Message, Values};
//!
//! let mut bytes = Vec::new();
//! Message::new("ground").with("ground", 1, Values::U8(vec![1, 0, 1])).write(&mut bytes)?;
//! let answer = Message::read(&mut &bytes[..])?.unwrap();
//! assert_eq!(answer.table("ground", Some(3), &[1])?, [1.0, 0.0, 1.0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod child;
mod exploration;
mod message;
mod odometry;
mod program;
mod segmentation;
#[cfg(unix)]
mod watchdog;

pub use message::{Message, Values};
pub use program::ExternalSettings;

use bevy_app::{App, Plugin};
use fossor_core::prelude::*;
use fossor_exploration::Exploration;
use fossor_registration::odometry::Odometry;
use fossor_segmentation::{Clusters, Ground};
use program::Program;

/// The method's name in every stage.
pub const NAME: &str = "external";

/// Adds the method `external` to the stages `odometry`, `ground`, `clusters` and `exploration`.
pub struct ExternalPlugin;

impl Plugin for ExternalPlugin {
    fn build(&self, app: &mut App) {
        let method = || Method::new(NAME, "Asks a program of your own, over its standard input and output.");
        app.register_method::<dyn Odometry, _>(method(), |settings, setup| {
            Ok(Box::new(odometry::Estimator::new(Program::start(<dyn Odometry>::NAME, &settings, setup)?)))
        })
        .register_method::<dyn Ground, _>(method(), |it, setup| {
            Ok(Box::new(Program::start(<dyn Ground>::NAME, &it, setup)?))
        })
        .register_method::<dyn Clusters, _>(method(), |it, setup| {
            Ok(Box::new(Program::start(<dyn Clusters>::NAME, &it, setup)?))
        })
        .register_method::<dyn Exploration, _>(
            method().needs(&[fossor_navigation::TERRAIN]),
            |settings, setup| {
                Ok(Box::new(exploration::Explorer::new(Program::start(<dyn Exploration>::NAME, &settings, setup)?)))
            },
        );
    }
}
