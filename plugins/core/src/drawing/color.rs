//! Colours, and a palette that reads well on the viewer's dark background.

/// Red, green and blue, in sRGB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Color(pub [u8; 3]);

impl Color {
    /// For what was just measured.
    pub const WHITE: Self = Self([240, 243, 247]);
    /// For what only gives context.
    pub const GREY: Self = Self([128, 134, 146]);
    /// For what blocks or fails.
    pub const RED: Self = Self([235, 87, 87]);
    /// For estimates.
    pub const ORANGE: Self = Self([255, 159, 67]);
    /// For the robot and its goal.
    pub const YELLOW: Self = Self([255, 217, 74]);
    /// For ground truth and free space.
    pub const GREEN: Self = Self([84, 214, 132]);
    /// For plans.
    pub const CYAN: Self = Self([72, 214, 240]);
    /// For structure, such as graphs.
    pub const BLUE: Self = Self([96, 150, 255]);
    /// For what is still to explore.
    pub const MAGENTA: Self = Self([238, 112, 238]);
}
