"""Text tables: their `layout`, the meaning of their `columns`, and their makers' `dialects`."""
