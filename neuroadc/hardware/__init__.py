"""From a design to hardware: checked RTL, an export, a bitstream."""
