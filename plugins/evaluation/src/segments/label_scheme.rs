//! What the numbers in a data set's labels mean.

/// A point's ground-truth class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TrueClass {
    /// Nobody labelled it, so it is ignored.
    Unknown,
    /// The ground, or a support.
    Ground,
    /// Walls, plants and the like, which have no instances to find.
    Other,
    /// An instance of an object.
    Thing { id: u32, moving: bool },
    /// A face of a simulated solid.
    Face { id: u32, flat: bool },
}

impl TrueClass {
    /// Its instance, if it is an object.
    pub fn instance(self) -> Option<u32> {
        if let Self::Thing { id, .. } = self { Some(id) } else { None }
    }

    /// Its instance, if it is a moving object.
    pub fn moving_instance(self) -> Option<u32> {
        if let Self::Thing { id, moving: true } = self { Some(id) } else { None }
    }
}

/// A numbering of labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LabelScheme {
    /// SemanticKITTI's classes in the low 16 bits, and instances in the high. The simulator uses it too.
    SemanticKitti,
    /// The simulator's faces: classes from 1000, and the face's number in the high 16 bits.
    Faces,
    /// The Object Segmentation Database: 1 to 9 for the table, and from 20 up ten numbers for each object.
    Osd,
}

const KITTI_GROUND: [u32; 6] = [40, 44, 48, 49, 60, 72];
const KITTI_STRUCTURE: [u32; 7] = [50, 51, 52, 70, 71, 80, 81];
const KITTI_THINGS: [u32; 11] = [10, 11, 13, 15, 16, 18, 20, 30, 31, 32, 99];
const KITTI_MOVING: std::ops::RangeInclusive<u32> = 252..=259;
const FLAT_FACE: u32 = 1001;

impl LabelScheme {
    /// The numbering that explains all of a scan's labels, if one does. Files do not say which they use.
    pub fn of(labels: &[u32], is_image: bool) -> Option<Self> {
        let all = |fits: &dyn Fn(u32) -> bool| labels.chunk_by(|a, b| a == b).all(|run| run[0] == 0 || fits(run[0]));
        let is_kitti = |class: u32| {
            class == 1
                || KITTI_MOVING.contains(&class)
                || [&KITTI_GROUND[..], &KITTI_STRUCTURE, &KITTI_THINGS].iter().any(|it| it.contains(&class))
        };
        if all(&|label| (1000..=1003).contains(&(label & 0xffff))) {
            Some(Self::Faces)
        } else if is_image
            && all(&|label| label < 1000 && !(10..20).contains(&label))
            && labels.iter().any(|it| (1..10).contains(it))
        {
            Some(Self::Osd)
        } else {
            all(&|label| is_kitti(label & 0xffff)).then_some(Self::SemanticKitti)
        }
    }

    pub fn read(self, label: u32) -> TrueClass {
        let class = label & 0xffff;
        let instance = label >> 16;
        match self {
            _ if class == 0 => TrueClass::Unknown,
            Self::Faces => TrueClass::Face { id: instance, flat: class == FLAT_FACE },
            Self::Osd if label < 10 => TrueClass::Ground,
            Self::Osd => TrueClass::Thing { id: label / 10, moving: false },
            Self::SemanticKitti if class == 1 => TrueClass::Unknown,
            Self::SemanticKitti if KITTI_GROUND.contains(&class) => TrueClass::Ground,
            Self::SemanticKitti if instance == 0 || KITTI_STRUCTURE.contains(&class) => TrueClass::Other,
            // Instances are numbered within their class, which changes when they start to move.
            Self::SemanticKitti => {
                TrueClass::Thing { id: instance | static_class(class) << 16, moving: KITTI_MOVING.contains(&class) }
            }
        }
    }
}

/// The class of the same object at rest.
fn static_class(class: u32) -> u32 {
    class
        .checked_sub(*KITTI_MOVING.start())
        .and_then(|it| [10, 31, 30, 32, 16, 13, 18, 99].get(it as usize).copied())
        .unwrap_or(class)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_numbering_is_recognised_by_its_numbers() {
        assert_eq!(LabelScheme::of(&[0, 1, 20, 30, 40], true), Some(LabelScheme::Osd));
        assert_eq!(LabelScheme::of(&[0, 1, 20, 30, 40], false), Some(LabelScheme::SemanticKitti));
        assert_eq!(LabelScheme::of(&[49, 3 << 16 | 99], true), Some(LabelScheme::SemanticKitti));
        assert_eq!(LabelScheme::of(&[0, 3 << 16 | 1001], true), Some(LabelScheme::Faces));
        assert_eq!(LabelScheme::of(&[2, 3, 7], false), None);
    }
}
