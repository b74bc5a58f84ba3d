//! A look at stretches throughout a bag, for what its first messages cannot show: whether its clocks stay
//! synchronised, and its angular rates.

use super::clocks::{ClockSample, ClockTrack, YEAR_S};
use super::decoder::{Decoder, Decoding};
use fossor_core::prelude::*;
use fossor_formats::bag::{Bag, LoggedMessage, Messages};
use fossor_formats::clouds::TimeRule;
use fossor_formats::ros::{self, Message, Type};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// So many stretches are read, each of this length.
const STRETCHES: u32 = 10;
const STRETCH_S: f64 = 0.6;

/// A topic, and for TF the child of an edge: each publisher may have a clock of its own.
pub(super) type Publisher = (usize, String);

#[derive(Default)]
pub(super) struct BagProbe {
    pub tracks: BTreeMap<Publisher, ClockTrack>,
    /// By topic, the norms of an IMU's or an odometry's angular rates.
    pub angular_rates: BTreeMap<usize, Vec<f64>>,
    /// Whether each stream lags the log by the same time throughout. If not, the tracks are whole.
    pub is_steady: bool,
}

impl BagProbe {
    /// Looks at the topics that are `wanted`, of which `heads` holds the first clock samples.
    pub fn of(bag: &Arc<Bag>, decoding: &Decoding, wanted: &[bool], heads: &[&ClockTrack]) -> Result<Self> {
        let length_s = bag.span[1].seconds_since(bag.span[0]);
        let mut probe = Self::default();
        let mut read_until = Stamp(i64::MIN);
        for stretch in 0..STRETCHES {
            let from_s = (length_s - STRETCH_S).max(0.0) * f64::from(stretch) / f64::from(STRETCHES - 1);
            let from = bag.span[0].plus_seconds(from_s).max(read_until);
            read_until = bag.span[0].plus_seconds(from_s + STRETCH_S + 1e-6);
            probe.read(bag, decoding, wanted, from..read_until)?;
        }
        let is_steady = |((topic, _), track): (&Publisher, &ClockTrack)| {
            ClockTrack([&heads[*topic].0[..], &track.0].concat()).is_steady()
        };
        probe.is_steady = length_s < YEAR_S && probe.tracks.iter().all(is_steady);
        if !probe.is_steady {
            probe = Self::default();
            probe.read(bag, decoding, wanted, Stamp(i64::MIN)..Stamp(i64::MAX))?;
        }
        Ok(probe)
    }

    fn read(&mut self, bag: &Arc<Bag>, decoding: &Decoding, wanted: &[bool], times: Range<Stamp>) -> Result<()> {
        let mut decoder = Decoder::new(bag.clone(), decoding.clone());
        let mut messages = Messages::new(bag.clone(), |topic| wanted[topic], times);
        while let Some(logged) = messages.next_message()? {
            // The replay reports a message that is damaged.
            _ = self.add_message(bag, &mut decoder, &logged);
        }
        Ok(())
    }

    fn add_message(&mut self, bag: &Bag, decoder: &mut Decoder, logged: &LoggedMessage) -> Result<()> {
        use Type::*;
        let Some((kind, encoding)) = bag.topics[logged.topic].readable() else { return Ok(()) };
        if !matches!(kind, Imu | Odometry | TfMessage | OusterPacket) {
            self.add(logged, "", ros::decode_header(kind, encoding, &logged.data)?.stamp);
            return Ok(());
        }
        let Some((header, message)) = decoder.decode(logged, TimeRule::default())? else { return Ok(()) };
        let rates = self.angular_rates.entry(logged.topic).or_default();
        match message {
            Message::Transforms(edges) => {
                for edge in &edges {
                    self.add(logged, &edge.child, edge.stamp);
                }
                return Ok(());
            }
            Message::Imu(sample) => rates.push(sample.angular_velocity.norm()),
            Message::Pose { motion, .. } => rates.push(motion.twist.angular.norm()),
            _ => {}
        }
        self.add(logged, "", header.stamp);
        Ok(())
    }

    fn add(&mut self, logged: &LoggedMessage, child: &str, stamp: Stamp) {
        if stamp != Stamp(0) {
            let track = self.tracks.entry((logged.topic, child.to_owned())).or_default();
            track.0.push(ClockSample { logged: logged.time, stamp });
        }
    }
}
