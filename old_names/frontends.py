"""The name that `neuroadc.frontends` was first released under."""

from neuroadc.base.old_names import stand_in

stand_in(__name__)
