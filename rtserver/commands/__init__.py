"""What each command does, apart from `serve` and `simulate`. `rtserver.cli` holds their options."""
