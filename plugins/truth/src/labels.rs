//! The numbers in the simulator's [`TrueLabels`](crate::TrueLabels): a class or a form in the low 16
//! bits, and the number of a thing or of a face in the high 16. Classes are those of SemanticKITTI
//! (Behley et al., 2019), so that one scorer serves both.

/// A return from dust.
pub const OUTLIER: u16 = 1;
/// A parked car.
pub const CAR: u16 = 10;
/// A standing person.
pub const PERSON: u16 = 30;
/// A floor, a tread or a table's top.
pub const GROUND: u16 = 49;
/// A wall, a roof, or the side of something that is built in.
pub const STRUCTURE: u16 = 52;
/// A tree.
pub const PLANT: u16 = 70;
/// Any other static object.
pub const OBJECT: u16 = 99;
/// A car that moves.
pub const MOVING_CAR: u16 = 252;
/// A person who walks.
pub const MOVING_PERSON: u16 = 254;
/// Any other moving object.
pub const MOVING_OTHER: u16 = 259;

/// The form of a face that has none of the others.
pub const ROUGH: u16 = 1000;
/// The form of a flat face.
pub const FLAT: u16 = 1001;
/// The form of a cylinder's side.
pub const CYLINDER: u16 = 1002;
/// The form of a sphere.
pub const SPHERE: u16 = 1003;

/// The label of a class or form, and a number.
pub fn join(class: u16, number: u16) -> u32 {
    u32::from(class) | u32::from(number) << 16
}
