"""What every other package leans on: errors, caches, files, tools. Internal."""
