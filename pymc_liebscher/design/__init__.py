"""Design values for engineers: environmental contours, return-period curves and design events."""
