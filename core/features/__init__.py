"""Sharp edges, flat faces and round holes: found on the mesh, or marked by the user."""
