//! The scenes and presets that are embedded in the binary, and named without a path.

/// One kind of file.
pub(crate) struct Shelf {
    /// What they are called in messages.
    pub kind: &'static str,
    /// Names and texts.
    pub files: &'static [(&'static str, &'static str)],
}

macro_rules! shelf {
    ($kind:literal in $folder:literal: $($name:literal),*) => {
        Shelf { kind: $kind, files: &[$(($name, include_str!(concat!("../", $folder, "/", $name, ".ron")))),*] }
    };
}

pub(crate) const SCENES: Shelf = shelf!("scene" in "scenes": "catacomb", "corridor", "room");
pub(crate) const PIPELINES: Shelf = shelf!("pipeline" in "assets/pipelines": "explore", "slam", "odometry", "none");
pub(crate) const ROBOTS: Shelf = shelf!("robot" in "assets/robots": "tracked-lidar");

impl Shelf {
    pub fn get(&self, name: &str) -> Option<&'static str> {
        self.files.iter().find(|(other, _)| *other == name).map(|(_, text)| *text)
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.files.iter().map(|(name, _)| *name)
    }
}
