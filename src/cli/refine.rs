//! `fossor refine`.

use super::{Status, say};
use clap::Args;
use fossor_core::StampedPose;
use fossor_core::pipeline::Output;
use fossor_formats::{occupancy, trajectory};
use fossor_mapping::export::{Export, ExportSettings};
use fossor_mapping::{Atlas, LinkKind};
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Refine {
    /// A map.fossor, or the output folder of a run with --save-map
    map: PathBuf,
    /// The edits to apply. Without any, the map's loops are listed
    #[arg(long, value_name = "FILE.ron", requires = "out")]
    edits: Option<PathBuf>,
    /// The folder for the refined map
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

fn list_loops(atlas: &Atlas) -> std::io::Result<()> {
    say(format_args!("{:>6} {:>6} {:>9} {:>9}", "from", "to", "error_m", "error_deg"))?;
    atlas.links().iter().filter(|link| link.kind != LinkKind::Odometry).try_for_each(|link| {
        let ([a, b], off) = (link.keyframes, link.a_from_b.inv_mul(&atlas.relative(link.keyframes)));
        let (metres, degrees) = (off.translation.vector.norm(), off.rotation.angle().to_degrees());
        say(format_args!("{a:>6} {b:>6} {metres:>9.3} {degrees:>9.2}  {}", format!("{:?}", link.kind).to_lowercase()))
    })
}

impl Refine {
    pub fn execute(self) -> anyhow::Result<Status> {
        let output = self.out.as_deref().map(Output::create).transpose()?.unwrap_or_default();
        let mut atlas = Atlas::load(&self.map, output.clone())?;
        let Some(folder) = &self.out else { return Ok(list_loops(&atlas).map(|()| Status::Done)?) };
        let count = self.edits.as_deref().map(|file| atlas.edit_by(file)).transpose()?.unwrap_or(0);

        let mut settings = ExportSettings::default();
        settings.store = true;
        Export::new(settings).write(&atlas, &output)?;
        let poses: Vec<_> =
            atlas.keyframes().iter().map(|it| StampedPose::new(it.stamp, it.map_from_keyframe)).collect();
        output.write("keyframes.tum", |out| trajectory::write_tum(out, &poses))?;
        if let Some(grid) = atlas.floor_plan()? {
            output.write("map.pgm", |out| occupancy::write_pgm(out, &grid))?;
            output.write("map.yaml", |out| occupancy::write_yaml(out, &grid))?;
        }
        output.publish()?;
        say(format_args!("edits applied: {count}; the map is in {}", folder.display()))?;
        Ok(Status::Done)
    }
}
