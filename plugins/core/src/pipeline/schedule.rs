//! The ordered steps of a tick.

use super::{Agenda, Ending, Journal, Metrics, SceneEvent, Timings, events};
use crate::config::RegisterMethod;
use crate::disk::Output;
use crate::drawing::Canvas;
use crate::sensing::{self, Delivery, Measurement, PosedScan, Reordering};
use crate::{Clock, Error, Result};
use bevy_app::{App, Plugin, Update};
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::{LogLevel, ScheduleBuildSettings, ScheduleLabel, SingleThreadedExecutor};

/// The schedule that runs once a tick. Add systems to one of its [`Step`]s.
#[derive(ScheduleLabel, Clone, Debug, PartialEq, Eq, Hash)]
pub struct Tick;

/// The schedule that runs once, before the first tick: the place for adding to the
/// [`Planned`](crate::disk::Planned) files.
#[derive(ScheduleLabel, Clone, Debug, PartialEq, Eq, Hash)]
pub struct Start;

/// The schedule that runs once, after the last tick: the place for closing metrics and warnings.
#[derive(ScheduleLabel, Clone, Debug, PartialEq, Eq, Hash)]
pub struct Finish;

/// The system sets of [`Tick`], in their order.
///
/// Once a run has ended, one more tick runs without `Sense`, `Plan` and `Act`, so that readings
/// still waiting in `Prepare` reach the estimate.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Step {
    /// The source advances the [`Clock`] and delivers readings.
    Sense,
    /// Deliveries become [`Measurement`]s.
    Prepare,
    /// Odometry.
    Estimate,
    /// Ground, objects and tracks.
    Segment,
    /// Keyframes and their layers.
    Map,
    /// Goals and paths.
    Plan,
    /// Drive commands.
    Act,
    /// Recording, evaluation and drawing.
    Record,
}

/// The end of [`Step::Prepare`], for systems that change [`Measurement`]s before any stage reads them.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Filters;

/// The schedule, messages and resources that all other plugins build on.
pub struct CorePlugin;

impl Plugin for CorePlugin {
    fn build(&self, app: &mut App) {
        use Step::*;
        let running = |ending: Res<Ending>| !ending.is_over();
        app.add_schedule(repeatable(Start))
            .add_schedule(repeatable(Tick))
            .add_schedule(repeatable(Finish))
            .configure_sets(Tick, (Sense, Prepare, Estimate, Segment, Map, Plan, Act, Record).chain())
            .configure_sets(Tick, (Sense, Plan, Act).run_if(running))
            .configure_sets(Tick, Filters.in_set(Prepare).after(sensing::prepare))
            .init_resource::<Agenda>()
            .init_resource::<Canvas>()
            .init_resource::<Clock>()
            .init_resource::<Ending>()
            .init_resource::<Journal>()
            .init_resource::<Metrics>()
            .init_resource::<Output>()
            .init_resource::<Reordering>()
            .init_resource::<Timings>()
            .add_message::<Delivery>()
            .add_message::<Measurement>()
            .add_message::<PosedScan>()
            .register_kind::<dyn SceneEvent>()
            .add_systems(Update, |world: &mut World| world.run_schedule(Tick))
            .add_systems(Tick, events::fire_due.run_if(running).before(Sense))
            .add_systems(Tick, (date_journal, sensing::prepare).chain().in_set(Prepare))
            .add_systems(Finish, sensing::count_drops);
        sensing::register_faults(app);
    }
}

fn repeatable(label: impl ScheduleLabel) -> Schedule {
    let mut schedule = Schedule::new(label);
    schedule.set_executor(SingleThreadedExecutor::new()).set_build_settings(ScheduleBuildSettings {
        ambiguity_detection: LogLevel::Error,
        ..ScheduleBuildSettings::new()
    });
    schedule
}

fn date_journal(clock: Res<Clock>, journal: Res<Journal>) {
    journal.set_time(clock.elapsed_s());
}

/// Refuses a pipeline in which two systems touch the same data in no stated order.
pub fn check_order(world: &mut World) -> Result<()> {
    [Start.intern(), Tick.intern(), Finish.intern()].into_iter().try_for_each(|label| {
        world.schedule_scope(label, |world, schedule| match schedule.initialize(world) {
            Ok(_) => Ok(()),
            Err(error) => Err(Error::input(error.to_string(schedule.graph(), world))),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ambiguous_order_is_refused_by_name() {
        fn hurry(_: ResMut<Clock>) {}
        fn dawdle(_: ResMut<Clock>) {}
        let mut app = App::new();
        app.add_plugins(CorePlugin);
        assert!(check_order(app.world_mut()).is_ok());
        app.add_systems(Tick, (hurry, dawdle).in_set(Step::Sense));
        let message = check_order(app.world_mut()).unwrap_err().to_string();
        assert!(message.contains("hurry") && message.contains("dawdle"), "{message}");
    }
}
