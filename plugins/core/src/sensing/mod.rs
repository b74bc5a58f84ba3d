//! Sensors and their messages. Algorithms read these and nothing else.

mod faults;
mod feed;
mod frames;
mod reading;
mod reorder;
mod scan;
mod sensor;

pub(crate) use faults::register_faults;
pub use feed::{Delivery, Feed};
pub use frames::{DepthFrame, Fan, Image};
pub use reading::{Battery, Gps, Imu, Measurement, Reading, Tag, Wheels};
pub use reorder::Reordering;
pub(crate) use reorder::{Inbox, count_drops, prepare};
pub use scan::{PosedScan, Scan};
pub use sensor::{MainSensor, Sensor, SensorKind};
