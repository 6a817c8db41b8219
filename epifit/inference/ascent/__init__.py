"""Climbing a likelihood without IF2: by quadratics fitted to fresh filters around the current point."""
