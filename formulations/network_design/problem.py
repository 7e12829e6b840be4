NetworkDesign = None
