"""What a controller learns from its meters as a run goes on."""
