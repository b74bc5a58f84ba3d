//! Wires mapping into the pipeline: posed scans in; keyframe entities and the atlas out.

use crate::correction::MoveKeyframes;
use crate::systems::{begin, finish, follow_moves, integrate};
use crate::{Keyframes, MapOrigin, drawing, export, localisation, loops, methods, origin};
use bevy_app::{App, Plugin};
use bevy_ecs::prelude::*;
use fossor_core::objects::{MovingPoints, Vacated};
use fossor_core::pipeline::Start;
use fossor_core::prelude::*;

/// The start of [`Step::Map`], and the part of [`Finish`], after which [`Keyframes`] and the
/// [`Atlas`](crate::Atlas) are current.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KeyframeSystems;

/// Adds the `mapping`, `loops`, `localisation` and `export` stages.
pub struct MappingPlugin;

impl Plugin for MappingPlugin {
    fn build(&self, app: &mut App) {
        for register in [
            crate::calibration::register,
            methods::register,
            loops::register,
            localisation::register,
            export::register,
            drawing::register,
        ] {
            register(app);
        }
        app.register_required_components::<Robot, Keyframes>()
            .init_resource::<MapOrigin>()
            .add_systems(Start, origin::share_with_prior)
            .add_message::<MovingPoints>()
            .add_message::<Vacated>()
            .register_method::<dyn SceneEvent, MoveKeyframes>(
                Method::new("move-keyframes", "Moves or bends the keyframe poses, as a loop closure would."),
                |event, _| Ok(Box::new(event)),
            )
            .register_method::<dyn SceneEvent, crate::false_loop::FalseLoop>(
                Method::new("false-loop", "Forces a false link into the graph, which breaks the map."),
                |event, _| Ok(Box::new(event)),
            )
            .configure_sets(Tick, KeyframeSystems.in_set(Step::Map))
            .add_systems(Tick, (begin, follow_moves, integrate).chain().in_set(KeyframeSystems))
            .add_systems(Finish, (follow_moves, finish).chain().in_set(KeyframeSystems));
    }
}
